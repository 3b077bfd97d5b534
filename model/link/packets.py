"""Packets for the front end as a converter gives them, each through a channel of its own."""

import cmath
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Int8
from scfde.model.errors import warn
from scfde.model.link.kernels import add_noise
from scfde.model.link.link import Link
from scfde.model.link.streams import Stream, generator, key
from scfde.model.link.transmitter import Chips, Transmitter
from scfde.model.packet_format import MIDAMBLES, Header
from scfde.model.settings import Settings

NOISELESS_DB = 200.0
# The front end follows a crystal that turns the carrier by so many cycles between the first two
# midambles, and that moves the chips by so many during the header.
MIDAMBLE_CYCLES, HEADER_DRIFT = 0.4, 0.4


def check_crystal(settings: Settings) -> None:
    """Warn of a link whose offsets the front end cannot follow."""
    if settings.carrier_offset_hz:
        warn(
            "the front end takes any offset of the carrier for a crystal's error, and follows a "
            "drift of the chips that is not there; give --crystal-ppm instead"
        )
    packets = settings.packet_format
    frames = packets.lead + MIDAMBLES[0] + packets.midamble_frames
    turn = 1e6 * MIDAMBLE_CYCLES * settings.block_rate / frames / settings.carrier_hz
    limit, cause = min(
        (turn, f"{MIDAMBLE_CYCLES:g} cycles of the carrier between its first two midambles"),
        (1e6 * HEADER_DRIFT / packets.header_chips, f"{HEADER_DRIFT:g} chips during the header"),
    )
    if abs(settings.crystal_ppm) > limit:
        warn(
            f"crystal_ppm is past the {limit:.3g} ppm that the front end follows, which is "
            f"{cause}; use a better crystal, or shorter blocks and a shorter prefix"
        )


class PacketTransmitter(Transmitter):
    """Sends one packet in the format of the front end, from block 0 on, and then nothing.

    Its `training` frames are the preamble, or pilots that depend on the seed alone. The `payload`
    has the blocks of the realisation's data from `first` on.
    """

    def __init__(
        self,
        settings: Settings,
        training: int,
        payload: int,
        seed: int = 0,
        realization: int = 0,
        first: int = 0,
    ) -> None:
        super().__init__(settings, seed, realization)
        lead, pilots = Transmitter(settings, seed).blocks(0, training)
        data, self.payload = super().blocks(training + first, payload)
        self.pilots = None if settings.algorithm.has_preamble else pilots
        header = Header(payload, settings.active_codes)
        frames: NDArray[Any] = np.concatenate((lead, data))
        self.chips = settings.packet_format.chips(header, frames, self.preamble_amplitude)

    def blocks(self, first: int, count: int) -> tuple[Chips, Int8]:
        """Its chips in rows as long as frames, which need not be its frames; and no symbols."""
        length = self.settings.frame_chips
        chips: NDArray[Any] = np.zeros(count * length, self.chips.dtype)
        start = first * length
        sent = self.chips[max(start, 0) : max(start + len(chips), 0)]
        chips[max(-start, 0) :][: len(sent)] = sent
        return chips.reshape(count, length), np.zeros((count, self.settings.block_bits), np.int8)


@dataclass(frozen=True)
class Arrival:
    """One packet at the converter: that of a realisation, with so many blocks of each kind.

    It comes at a random instant within a chip, with a random phase, and at a random level within
    the spread of the settings.
    """

    settings: Settings
    training: int
    blocks: int
    seed: int = 0
    realization: int = 0

    @cached_property
    def transmitter(self) -> PacketTransmitter:
        """What was sent."""
        sizes = self.training, self.blocks
        return PacketTransmitter(self.settings, *sizes, self.seed, self.realization)

    @cached_property
    def link(self) -> Link:
        """Its channel and the sender's crystal, without noise."""
        settings, delay = self.settings, self._draws[0]
        quiet = replace(
            settings,
            snr_db=NOISELESS_DB,
            interferer_db=None,
            oversampling=max(settings.oversampling, 2),
            timing_offset=settings.timing_offset - delay,
        )
        return Link(quiet, self.seed, self.realization, self.transmitter)

    @property
    def level_db(self) -> float:
        """The power of its payload with the noise, against the detector's unit power."""
        return self.settings.level_db + self.settings.level_spread_db * (2 * self._draws[1] - 1)

    @property
    def gain(self) -> float:
        """The factor that brings a symbol of energy 1, and the noise, to that level."""
        noise = self.settings.noise_variance
        return math.sqrt(10 ** (self.level_db / 10) / (self.link.gain**-2 + noise))

    @property
    def length(self) -> int:
        """The samples from its first chip to its last."""
        return round(len(self.transmitter.chips) / (1 + 1e-6 * self.settings.crystal_ppm))

    def wait(self, period: int) -> int:
        """A random number of samples below `period`, which varies the lane of its start."""
        return int(period * self._draws[3])

    def signal(self) -> Complex:
        """Its samples without noise, from the first chip to the end of the last one's echoes."""
        link, frame = self.link, self.settings.frame_chips
        link.position = 0
        chips = link.send(-(-(self.length + len(link.taps)) // frame))[0].ravel()
        return chips * cmath.rect(self.gain / link.gain, math.tau * self._draws[2])

    @cached_property
    def _draws(self) -> list[float]:
        return list(generator(self.seed, self.realization, Stream.ARRIVAL).random(4).tolist())


def converter_samples(arrivals: Iterable[tuple[int, Arrival]]) -> Iterator[Complex]:
    """One stream in pieces, from packets that each follow a gap of so many samples.

    The noise and any tone of a gap are at the level of the packet behind it, as behind an analogue
    gain. A last piece holds the last packet's echoes. DC is the same throughout.
    """
    echoes, position = np.zeros(0, dtype=np.complex128), 0
    for gap, arrival in arrivals:
        signal, stop = arrival.signal(), gap + arrival.length
        samples = np.zeros(max(gap + len(signal), len(echoes)), dtype=np.complex128)
        samples[: len(echoes)] = echoes
        samples[gap : gap + len(signal)] += signal
        echoes = samples[stop:]
        yield _impaired(samples[:stop], arrival, position, 0)
        position += stop
    if position:
        yield _impaired(echoes, arrival, position, 1)


def _impaired(samples: Complex, arrival: Arrival, position: int, piece: int) -> Complex:
    """The samples with noise, the interferer's tone and DC added in place."""
    settings, noise = arrival.settings, key(arrival.seed, arrival.realization, Stream.NOISE)
    add_noise(samples[None], noise, piece, arrival.gain * math.sqrt(settings.noise_variance))
    if settings.interferer_db is not None:
        amplitude = arrival.gain * math.sqrt(
            10 ** (settings.interferer_db / 10) / settings.spreading
        )
        cycles = (position + np.arange(len(samples))) * (
            settings.interferer_hz / settings.chip_rate
        )
        samples += amplitude * np.exp(2j * np.pi * cycles)
    samples += settings.dc_offset * complex(0.8, -0.6)
    return samples
