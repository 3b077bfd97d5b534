"""From an impulse response to the filters that the link applies to its chips."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from scfde.model.arrays import Complex, Real
from scfde.model.errors import InputError
from scfde.model.fields import Scope
from scfde.model.link import ieee
from scfde.model.link.pulse import SPAN, raised_cosine, root_raised_cosine
from scfde.model.link.source import channel_count, file_state, impulse_response
from scfde.model.link.streams import Stream, generator
from scfde.model.settings import MAX_BLOCK_CHIPS, MAX_BLOCK_SIZE, PAPER_CUT, Settings, settings_in

MAX_CHIPS = 1 << 16
LATE_ENERGY = 1e-3  # the share of a channel's energy that may follow the prefix unremarked
_MODEL_DRAWS, _FILE_DRAWS = 50, 2000  # the most that the remark looks at
_SHAPING = (
    *settings_in(Scope.SIZE, Scope.CHANNEL, Scope.CHANNEL_FILE),
    *("chip_ns", "rolloff", "oversampling", "timing_offset"),
)
_DENSE_ENTRIES = 1 << 16  # a larger pulse matrix is kept only near its diagonal
_BAND = 32  # chips on either side of a path, in that case


class Channel:
    """The paths c[k] of one realisation as the receiver sees them: h[l] = Σ c[k]·RC(l − t_k).

    h starts at lag 0 and is as long as it needs to be, except that a channel cut to the paper's
    length or less has the paper's L taps. The waveform-level link and a timing offset keep the
    pulses' leading tails too, so that their first `lead` taps come before lag 0. The scale is such
    that ‖h‖ = 1 in block 0 with perfect timing.
    """

    def __init__(
        self, settings: Settings, seed: int = 0, realization: int = 0, user: int = 0
    ) -> None:
        self.settings = settings
        taps, rate = impulse_response(settings, seed, realization, user)
        if settings.kept_taps:
            taps = taps[: math.ceil(settings.kept_taps * rate / ieee.RATE - 1e-9)]
        self._paths = taps
        self._spacing = settings.chip_rate / rate
        self.lead, self._length = self._window()
        energy = np.linalg.norm(self._sampled(raised_cosine, 1, 0.0, taps[None]))
        if not 0 < energy < math.inf:
            which = f"user {user} in draw {realization}" if user else f"channel {realization}"
            raise InputError(
                f"{which} of {settings.channel} has no energy in its first taps; "
                "start it at its first arrival, or raise channel_cut"
            )
        self._paths = taps / energy
        if settings.doppler_hz:
            angles = generator(seed, realization, Stream.IMPAIRMENTS, user).random(len(taps))
            block_seconds = settings.frame_chips / settings.chip_rate
            self._doppler = settings.doppler_hz * block_seconds * np.cos(2 * np.pi * angles)

    def chip_taps(self, first: int = 0, count: int = 1) -> Complex:
        """h from lag −lead on, for each of `count` blocks; a single row if it does not drift."""
        offset = self.settings.timing_offset
        return self._sampled(raised_cosine, 1, offset, self._paths_in(first, count))

    def waveform_taps(self, first: int, count: int) -> Complex:
        """The same for one transmitted pulse, at `oversampling` samples per chip."""
        factor, offset = self.settings.oversampling, self.settings.timing_offset
        taps = self._sampled(root_raised_cosine, factor, offset, self._paths_in(first, count))
        return taps / math.sqrt(factor)

    def energy_after(self) -> Real:
        """The share of the energy of h in block 0 that comes after lag 0, after lag 1, …"""
        power = np.abs(self.chip_taps()[0]) ** 2
        return np.asarray(1 - np.cumsum(power)[self.lead :] / power.sum())

    def _window(self) -> tuple[int, int]:
        """How many chip taps come before lag 0, and how many there are in all."""
        settings = self.settings
        extent = math.floor((len(self._paths) - 1) * self._spacing + 1e-9) + 1
        tails = settings.oversampling > 1 or settings.timing_offset != 0
        if not tails and settings.kept_taps and settings.kept_taps <= PAPER_CUT:
            return 0, settings.taps
        if extent > MAX_CHIPS:
            raise InputError(f"the channel is over {MAX_CHIPS} chips long; set channel_cut")
        if not tails:
            # The last path of a whole channel may lie between two chips, and ring on.
            ringing = 0 if settings.kept_taps or len(self._paths) == 1 else SPAN
            return 0, max(settings.taps, extent + ringing)
        lead = SPAN + math.ceil(abs(settings.timing_offset))
        return lead, extent + 2 * lead

    def _paths_in(self, first: int, count: int) -> Complex:
        """Clarke's model: each path rotates at its own Doppler shift, one step per block."""
        if not self.settings.doppler_hz:
            return self._paths[None]
        cycles = np.arange(first, first + count)[:, None] * self._doppler
        return np.asarray(self._paths * np.exp(2j * np.pi * cycles))

    def _sampled(
        self, pulse: Callable[[Real, float], Real], factor: int, offset: float, paths: Complex
    ) -> Complex:
        """Σ_k paths[:, k]·pulse(t − t_k), at `factor` instants t in each chip of the window."""
        grid = (offset - self.lead, self._length * factor, factor)
        matrix = _pulse_matrix(pulse, self.settings.rolloff, grid, (paths.shape[1], self._spacing))
        return np.ascontiguousarray((matrix @ paths.T).T)


def prefix_shortfall(settings: Settings) -> str | None:
    """Say how much of the channel outlasts the prefix, and which prefix would hold it.

    It speaks of the mean over the channel's first draws, so that it is the same for all of them.
    """
    shaping = {name: getattr(settings, name) for name in _SHAPING}
    late = _mean_energy_after(Settings.from_dict(shaping), file_state(settings))
    needed = int(np.count_nonzero(late > LATE_ENERGY))
    if needed <= settings.prefix:
        return None
    cure = f"--prefix {needed}"
    if needed > settings.block_chips:
        size = 1 << (math.ceil(needed / settings.spreading) - 1).bit_length()
        fits = size <= MAX_BLOCK_SIZE and size * settings.spreading <= MAX_BLOCK_CHIPS
        cure += f" with --block-size {size}" if fits else ", which is longer than any block,"
    return (
        f"the channel outlasts the prefix of {settings.prefix} chips, so blocks interfere: "
        f"{100 * late[settings.prefix]:.2g} % of the energy of {settings.channel_name} comes "
        f"later, and {cure} would hold {100 * (1 - LATE_ENERGY):g} %"
    )


def folded(taps: Complex, lead: int, size: int) -> Complex:
    """Lags 0 to `size` − 1 of responses that start at lag −`lead`, with the others folded in."""
    circular = np.zeros((*taps.shape[:-1], size), dtype=np.complex128)
    np.add.at(circular.T, (np.arange(taps.shape[-1]) - lead) % size, taps.T)
    return circular


@functools.lru_cache(maxsize=64)
def _mean_energy_after(settings: Settings, state: tuple[int, ...]) -> Real:
    draws = min(channel_count(settings) or _MODEL_DRAWS, _FILE_DRAWS)
    each = [Channel(settings, 0, draw).energy_after() for draw in range(draws)]
    total = np.zeros(max(map(len, each)))
    for late in each:
        total[: len(late)] += late
    return total / draws


@functools.lru_cache(maxsize=8)
def _pulse_matrix(
    pulse: Callable[[Real, float], Real],
    rolloff: float,
    grid: tuple[float, int, int],
    paths: tuple[int, float],
) -> "csr_array[np.float64]":
    """Instants × paths. `grid` is (start, count, oversampling); `paths` is (count, spacing)."""
    start, count, factor = grid
    delays = np.arange(paths[0]) * paths[1]
    width = count if count * paths[0] <= _DENSE_ENTRIES else min(count, 2 * _BAND * factor)
    lowest = np.clip(np.rint((delays - start) * factor).astype(int) - width // 2, 0, count - width)
    rows = lowest[:, None] + np.arange(width)
    values = pulse(start + rows / factor - delays[:, None], rolloff)
    columns = np.repeat(np.arange(paths[0]), width)
    return csr_array((values.ravel(), (rows.ravel(), columns)), shape=(count, paths[0]))
