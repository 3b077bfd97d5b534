"""The filter of every floating-point detector, and its interface to the trainer.

The filter takes the DFT v of each of a block's Nc chip phases, turned by −φ. In each of the N bins
it forms vᵀ·w with its bank of taps w, and the soft symbols are the parts of the inverse DFT
that the modulation uses.
The phase φ grows by ω after every block. The filter only reads the taps; a trainer writes them.

To add a trainer, subclass `Trainer` in a new file, list it in `TRAINERS` of this package, and name
it as the `trainer` of an algorithm in `model/algorithms.py`. Nothing here changes.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Detector, SideInfo
from scfde.model.detectors import bins
from scfde.model.errors import InputError, warn
from scfde.model.jit import method, no_alloc_kernel
from scfde.model.jit.lanes import load, store
from scfde.model.preamble import PacketEstimate
from scfde.model.settings import Settings

PHASE, FREQUENCY = range(2)
HISTORY = 64
_before_block, _after_block = method("before_block"), method("after_block")


class Filter(NamedTuple):
    """The taps and the oscillator, which a trainer writes, and the signals of the latest block."""

    taps: Real  # lanes [g, p]
    oscillator: Real  # the next block's φ at `PHASE`, and ω at `FREQUENCY`, in radians
    spectrum: Real  # lanes [g, p]: v
    output: Real  # lanes [g]: vᵀ·w
    dft: bins.Dft


class Block(NamedTuple):
    """One block as a trainer sees it. `soft` is valid once the block has been filtered."""

    frame: Complex  # the raw chips, with the prefix
    pilots: Int8
    mode: int
    soft: Real


class Trainer:
    """What writes the taps of `filter`, which start at zero.

    `state` is a NamedTuple with two `no_alloc_kernel`s, each of which takes the `Filter` and the
    `Block`. What `before_block` writes applies to that very block. `after_block` can also read the
    block's signals, and returns True to have `between_blocks` called at once.

    For soft cancellation, a trainer keeps in `known` what `bounds.whitened` gives.
    """

    state: Any
    estimate: PacketEstimate | None = None
    known: tuple[Complex, Complex] | None = None

    def __init__(self, settings: Settings, side_info: SideInfo | None, bin_filter: Filter) -> None:
        self.settings, self.side_info, self.filter = settings, side_info, bin_filter

    def stretches(self, frames: Complex, modes: Int8) -> Iterator[tuple[slice, Complex]]:
        """Cut the next blocks into runs, each with the frames that the filter is to see.

        A run has been filtered when the next is asked for, so the trainer can work in between.
        """
        yield slice(None), frames

    def between_blocks(self, block: int) -> int | None:
        """Do rare work in plain Python, ahead of `block`. It is also called where a chunk ends.

        Returns a later block ahead of which it must be called, if there is one.
        """
        return None

    def phases(self, blocks: int) -> Real:
        """The φ of each of the latest blocks, for soft cancellation. At most `HISTORY` are kept."""
        return np.zeros(blocks)

    @property
    def newest_taps(self) -> Real:
        """The taps, with any update that the filter has yet to get."""
        return self.filter.taps

    @property
    def newest_frequency(self) -> float:
        """ω, likewise."""
        return float(self.filter.oscillator[FREQUENCY])


class FloatDetector(Detector):
    """The filter with a trainer."""

    def __init__(
        self, settings: Settings, side_info: SideInfo | None, trainer: type[Trainer]
    ) -> None:
        super().__init__(settings, side_info)
        taps, spectrum = (bins.zeros(settings, settings.spreading) for _ in range(2))
        output, dft = bins.zeros(settings), bins.make_dft(settings)
        self._filter = Filter(taps, np.zeros(2), spectrum, output, dft)
        self.trainer = trainer(settings, side_info, self._filter)
        self._filtered, self._pause = 0, self.trainer.between_blocks(0)

    def detect(self, frames: Complex, pilots: Int8, modes: Int8) -> Real:
        soft = np.empty((len(frames), self.settings.block_bits))
        for rows, seen in self.trainer.stretches(frames, modes):
            self._filter_frames(seen, pilots[rows], modes[rows], soft[rows])
        return soft if _all_finite(soft) else self._without_overflow(frames, soft)

    def _filter_frames(self, frames: Complex, pilots: Int8, modes: Int8, soft: Real) -> None:
        first = self._filtered
        while self._filtered < first + len(frames):
            rows = slice(self._filtered - first, self._pause - first if self._pause else None)
            data = frames[rows], pilots[rows], modes[rows], soft[rows]
            self._filtered += _run(self._filter, self.trainer.state, data)
            self._pause = self.trainer.between_blocks(self._filtered)

    def skip(self, frames: int) -> None:
        self._filter.oscillator[PHASE] += frames * self._filter.oscillator[FREQUENCY]

    @property
    def weights(self) -> Complex:
        return bins.from_lanes(self.trainer.newest_taps, self.settings.block_size)

    @property
    def carrier_hz(self) -> float | None:
        if not self.settings.carrier_loop:
            return None
        return self.trainer.newest_frequency / math.tau * self.settings.block_rate

    @property
    def estimate(self) -> PacketEstimate | None:
        return self.trainer.estimate

    def _without_overflow(self, frames: Complex, soft: Real) -> Real:
        """`soft` with zeros where it overflowed, so that a sweep of step sizes goes on."""
        if not np.isfinite(frames).all():
            raise InputError("the chips hold NaN or infinite values; remove them")
        algorithm, remedies = self.settings.algorithm, []
        if algorithm.step_size:
            remedies.append(f"lower {algorithm.step_size}")
        if self.settings.parameters:
            remedies.append("check its parameters")
        advice = ", or ".join([*remedies, "bring the chips to unit power"])
        warn(f"{algorithm} diverged and gives zeros; {advice}")
        return np.where(np.isfinite(soft), soft, 0.0)


@no_alloc_kernel
def _run(bin_filter: Filter, trainer: Any, data: tuple[Complex, Int8, Int8, Real]) -> int:
    """Filter frames until the trainer asks for a pause. Returns how many are done."""
    frames, pilots, modes, soft = data
    for row in range(len(frames)):
        block = Block(frames[row], pilots[row], modes[row], soft[row])
        _before_block(trainer, bin_filter, block)
        _filter_block(bin_filter, block.frame, block.soft)
        if _after_block(trainer, bin_filter, block):
            return row + 1
    return len(frames)


@no_alloc_kernel
def _filter_block(bin_filter: Filter, frame: Complex, soft: Real) -> None:
    taps, oscillator, v, output, dft = bin_filter
    groups, phases = v.shape[:2]
    bins.transform(dft, frame[len(frame) - len(dft.within) * phases :], v)
    phase, frequency = oscillator[PHASE], oscillator[FREQUENCY]
    if phase or frequency:
        oscillator[PHASE] = (phase + frequency) % math.tau
        rotation = complex(math.cos(phase), -math.sin(phase))
        for g in range(groups):
            for p in range(phases):
                store(v, (g, p), load(v, (g, p)) * rotation)
    for g in range(groups):
        store(output, g, bins.filtered(taps, v, g))
    bins.inverse(dft, output, soft)


@no_alloc_kernel
def _all_finite(values: Real) -> bool:
    count = 0
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            count += abs(values[row, column]) < np.inf
    return count == values.size
