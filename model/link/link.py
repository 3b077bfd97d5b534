"""The link from symbols to the chips that a detector takes."""

import copy
import math
from dataclasses import replace
from itertools import cycle

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfde.model.arrays import Complex, Int8
from scfde.model.detector import SideInfo
from scfde.model.errors import InputError, warn
from scfde.model.link.channel import LATE_ENERGY, Channel, folded, prefix_shortfall
from scfde.model.link.kernels import SLACK, add_noise, convolve
from scfde.model.link.pulse import SPAN, matched_filter, pulse_taps
from scfde.model.link.streams import Stream, key
from scfde.model.link.transmitter import Chips, Transmitter
from scfde.model.settings import Settings

# glibc hands every freed chunk of chips back to the system, and faulting the next one in takes a
# third of a study's time. Once it has seen one larger block freed, it keeps them. This touches no
# memory, and does nothing under other allocators.
np.empty(16 << 20, dtype=np.uint8)


class Link:
    """One realisation of the link: y = gain·(h ∗ x + n), with x the sum of the users' chips.

    In an uplink each user's chips pass through an h of their own, and then add up. The
    wanted user then has the channel of that `user`, and the others keep their order.
    The channel, each user's symbols and the unit noise depend on `seed` and `realization` alone.
    So does every block: neither chunk sizes nor the order of calls change it.

    >>> link = Link(Settings(snr_db=16), seed=1)
    >>> chips, symbols = link.send(100)
    >>> chips.shape, symbols.shape
    ((100, 291), (100, 32))

    Attributes:
        position: the next block to be sent; set it to skip or to replay.
        gain: the constant that gives the received chips of block 0 an expected power of 1.
        channel: the wanted user's channel, before that gain.
        taps: gain·h in block 0, from lag −`channel.lead` on.
    """

    def __init__(
        self,
        settings: Settings,
        seed: int = 0,
        realization: int = 0,
        transmitter: Transmitter | None = None,
        user: int = 0,
    ) -> None:
        if settings.crystal_ppm:  # Chips that drift come from a waveform.
            settings = replace(settings, oversampling=max(settings.oversampling, 2))
        self.settings = settings
        self.position = 0
        self._transmitter = transmitter or Transmitter(settings, seed, realization)
        self._noise_key = key(seed, realization, Stream.NOISE)
        senders = len(settings.active_codes) if settings.uplink else 1
        order = sorted(range(senders), key=lambda sender: sender != user)
        self._channels = [Channel(settings, seed, realization, sender) for sender in order]
        self.channel = self._channels[0]
        each = [channel.chip_taps()[0] for channel in self._channels]
        taps = np.zeros((senders, max(map(len, each))), dtype=np.complex128)
        for row, own in zip(taps, each, strict=True):
            row[: len(own)] = own
        self._noise_variance = settings.noise_variance
        level = settings.interferer_db
        self._tone_power = 0.0 if level is None else 10 ** (level / 10) / settings.spreading
        power = self._signal_power(taps) + self._noise_variance + self._tone_power
        self.gain = 1 / math.sqrt(power)
        self._taps, self.taps = self.gain * taps, self.gain * each[0]
        late = np.abs(taps[:, self.channel.lead + settings.prefix + 1 :]) ** 2
        if late.sum(axis=1).max() > LATE_ENERGY and (message := prefix_shortfall(settings)):
            warn(message)

    @property
    def side_info(self) -> SideInfo:
        """The true values at block 0. Taps outside lags 0 to M − 1 are folded in, modulo M."""
        size, lead = self.settings.block_chips, self.channel.lead
        taps, noise_variance = self.taps.copy(), self.gain**2 * self._noise_variance
        uplink = self._taps.copy() if self.settings.uplink else None
        known = SideInfo(taps, noise_variance, self.settings.users, None, lead, uplink, self.signal)
        if not lead and len(taps) <= size:
            return known
        return replace(known, channel=folded(taps, lead, size), unfolded=taps)

    def signal(self, first: int, count: int) -> tuple[Complex, Int8]:
        """What `send` gives for these blocks, but without the noise and any tone."""
        quiet = copy.copy(self)
        quiet.position, quiet._noise_variance, quiet._tone_power = first, 0.0, 0.0
        return quiet.send(count)

    def send(self, blocks: int) -> tuple[Complex, Int8]:
        """The next blocks: received chips, blocks × (prefix + M), and the wanted user's ±1."""
        if blocks < 0:
            raise InputError(f"cannot send {blocks} blocks")
        first = self.position
        receive = self._chip_level if self.settings.oversampling == 1 else self._waveform_level
        chips, symbols = receive(first, blocks)
        if self.settings.offset_hz:
            chips *= self._tone(self.settings.offset_hz, first, blocks)
        if self._tone_power:
            amplitude = self.gain * math.sqrt(self._tone_power)
            chips += amplitude * self._tone(self.settings.interferer_hz, first, blocks)
        self.position += blocks
        return chips, symbols

    def waveform(self, first: int, count: int) -> Complex:
        """Blocks before the matched filter, one per row, at `oversampling` ≥ 2 samples per chip.

        That is the pulses through the channel, and white noise, times the gain; the carrier offset
        and the interferer come later. Blocks before block 0 hold noise and the pulses' tails.
        """
        length, factor = self.settings.frame_chips, self.settings.oversampling
        if factor < 2:
            raise InputError("a waveform needs an oversampling of 2 or more")
        sent, start, _ = self._sent(first, count)
        pulses = [self.gain * channel.waveform_taps(first, count) for channel in self._channels]
        phases = np.empty((factor, count, length), dtype=np.complex128)
        for phase in range(factor):
            _filter(sent, start, [pulse[:, phase::factor] for pulse in pulses], phases[phase])
        samples = np.ascontiguousarray(phases.transpose(1, 2, 0)).reshape(count, length * factor)
        add_noise(samples, self._noise_key, first, self.gain * math.sqrt(self._noise_variance))
        return samples

    def read(self, start: int, stop: int) -> Complex:
        """The samples of that waveform with these indices, where block 0 starts at 0."""
        length = self.settings.frame_chips * self.settings.oversampling
        first, skip = divmod(start, length)
        return self.waveform(first, -(-stop // length) - first).ravel()[skip : skip + stop - start]

    def _signal_power(self, taps: Complex) -> float:
        codes = self._transmitter.codes[: self.settings.users_at(0)]
        energy = sum(
            np.linalg.norm(np.convolve(h, code)) ** 2 for h, code in zip(cycle(taps), codes)
        )
        return float(energy) / self.settings.spreading

    def _sent(self, first: int, count: int) -> tuple[list[Chips], int, Int8]:
        """For each channel, the chips of these blocks and of the neighbours that reach them.

        Also the index of the chip that the first tap carries to the first received chip, and the
        blocks' symbols.
        """
        length, lead = self.settings.frame_chips, self.channel.lead
        before = math.ceil(self._taps.shape[1] / length)
        after = math.ceil((lead + SLACK) / length)
        blocks = first - before, before + count + after
        if self.settings.uplink:
            chips, symbols = self._transmitter.each_user(*blocks)
        else:
            summed, symbols = self._transmitter.blocks(*blocks)
            chips = [summed]
        return chips, before * length + lead, symbols[before : before + count]

    def _chip_level(self, first: int, count: int) -> tuple[Complex, Int8]:
        sent, start, symbols = self._sent(first, count)
        taps = list(self._taps[:, None])
        if self.settings.doppler_hz:
            taps = [self.gain * channel.chip_taps(first, count) for channel in self._channels]
        chips = np.empty((count, self.settings.frame_chips), dtype=np.complex128)
        _filter(sent, start, taps, chips)
        add_noise(chips, self._noise_key, first, self.gain * math.sqrt(self._noise_variance))
        return chips, symbols

    def _waveform_level(self, first: int, count: int) -> tuple[Complex, Int8]:
        """The waveform through the matched filter, sampled once per chip."""
        length, factor = self.settings.frame_chips, self.settings.oversampling
        symbols = self._transmitter.symbols(first, count)[0]
        if self.settings.crystal_ppm:
            step = factor * (1 + 1e-6 * self.settings.crystal_ppm)
            matched = matched_filter(factor, self.settings.rolloff)
            chips = matched(self, first * length * step, step, count * length)
            return chips.reshape(count, length), symbols
        margin = math.ceil((SPAN + 1) / length)  # blocks that the filter looks into
        samples = self.waveform(first - margin, count + 2 * margin)
        taps = pulse_taps(factor, self.settings.rolloff)
        windows = sliding_window_view(samples.ravel(), len(taps))[::factor]
        wanted = windows[margin * length - SPAN :][: count * length]
        chips = np.einsum("tk,k->t", wanted, taps.astype(np.complex128))
        return chips.reshape(count, length), symbols

    def _tone(self, hertz: float, first: int, count: int) -> Complex:
        """exp(2πi·f·t) at the chips of these blocks."""
        length, cycles_per_chip = self.settings.frame_chips, hertz / self.settings.chip_rate
        starts = np.arange(first, first + count) * (length * cycles_per_chip % 1)
        within = np.arange(length) * cycles_per_chip
        return np.outer(np.exp(2j * np.pi * starts), np.exp(2j * np.pi * within))


def _filter(sent: list[Chips], start: int, taps: list[Complex], received: Complex) -> None:
    """The sum of `convolve`, whose chips are real, over the channels and the parts of theirs."""
    pairs = list(zip(sent, taps, strict=True))
    parts = [(chips.real, h) for chips, h in pairs]
    parts += [(chips.imag, 1j * h) for chips, h in pairs if np.iscomplexobj(chips)]
    for index, (chips, h) in enumerate(parts):
        out = np.empty_like(received) if index else received
        convolve(chips.ravel(), start, np.ascontiguousarray(h), out)
        if index:
            received += out
