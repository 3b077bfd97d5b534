"""Everything that the host loads into the emulator for one realisation of a link."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scfde.fixedpoint.emulator.layout import Layout
from scfde.fixedpoint.emulator.noise import scale_word
from scfde.fixedpoint.emulator.uniform import SEED_WORDS
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Complex, Real
from scfde.model.errors import InputError
from scfde.model.link import Link, spreading_codes
from scfde.model.link.streams import Stream, generator
from scfde.model.settings import Settings

# What no fixed table of responses can express, with the value that turns it off.
_NOT_EMULATED = {
    "oversampling": 1,
    "timing_offset": 0,
    "carrier_offset_hz": 0,
    "crystal_ppm": 0,
    "doppler_hz": 0,
    "interferer_db": None,
    "joining_users": 0,
    "uplink": False,
}


@dataclass(frozen=True, eq=False)
class Program:
    """A link in words.

    `table[kind, pattern]` is the response, span × 2, to a slot in which user k sends −1 if bit k
    of `pattern` is set. Kind 1 is for the slot that is cut short, if there is one.
    """

    layout: Layout
    users: int
    table: Words
    noise_scale: int
    seeds: NDArray[np.uint32]

    @classmethod
    def of(
        cls, settings: Settings, formats: Formats | None = None, seed: int = 0, realization: int = 0
    ) -> "Program":
        """The channel, gain and SNR of `Link(settings, seed, realization)`.

        Data and noise follow from the same two numbers, but through the emulator's generators.
        """
        check_algorithm(settings)
        layout = Layout.of(settings, checked_formats(settings, formats))
        check_link(settings, layout)
        link = Link(settings, seed, realization)
        taps = link.gain * link.channel.chip_taps()[0]
        taps, beyond = taps[: layout.taps], taps[layout.taps :]
        if np.linalg.norm(beyond) > 1e-3 * np.linalg.norm(taps):  # more than the table's rounding
            raise InputError(
                f"the channel lasts {len(taps) + len(beyond)} chips and the emulator holds "
                f"{layout.taps}; raise taps, or cut the channel with channel_cut"
            )
        seeds = generator(seed, realization, Stream.NOISE).bit_generator.random_raw(
            (layout.generators, SEED_WORDS)
        )
        return cls(
            layout,
            settings.users,
            _table(layout, spreading_codes(settings), taps),
            scale_word(math.sqrt(link.side_info.noise_variance / 2)),
            seeds.astype(np.uint32),
        )


def has_emulator(settings: Settings) -> bool:
    """Whether a core can train on what the emulator sends, so that its board gets one."""
    return settings.modulation.is_real and not settings.algorithm.has_preamble


def check_algorithm(settings: Settings) -> None:
    """Refuse a core without an emulator."""
    if not settings.modulation.is_real:
        raise InputError(
            f"the link emulator sends BPSK only, as its table has a row for each pattern of real "
            f"symbols; for {settings.modulation.upper()}, use `scfde ber --engine board`"
        )
    if settings.algorithm.has_preamble:
        raise InputError(
            f"the link emulator sends no preamble, which {settings.algorithm} trains on; "
            "use `scfde ber --engine board`, or another algorithm"
        )


def check_link(settings: Settings, layout: Layout) -> None:
    """Refuse a link that the emulator cannot make."""
    if settings.users > layout.users:
        raise InputError(f"the link emulator has up to {layout.users} users, not {settings.users}")
    for name, off in _NOT_EMULATED.items():
        if getattr(settings, name) != off:
            raise InputError(
                f"the link emulator has no {name}; leave it out, or use `scfde ber --engine board`"
            )


def _table(layout: Layout, codes: Real, taps: Complex) -> Words:
    users = len(codes)
    slots = (1 - 2 * (np.arange(1 << users)[:, None] >> np.arange(users) & 1)) @ codes
    kinds = [slots]
    if layout.cut:
        kinds.append(np.where(np.arange(layout.spreading) < layout.cut, 0, slots))
    responses = np.array([[np.convolve(chips, taps) for chips in kind] for kind in kinds])
    values = np.stack([responses.real, responses.imag], axis=-1)
    table: Words = np.rint(values * 2**layout.fraction).astype(np.int64)
    if np.abs(table).max() >= 1 << layout.width - 1:
        raise InputError("the users' chips add up to more than the emulator's ±8; lower users")
    return table
