"""Following the carrier's phase and the chip clock, on the pilots and then on decisions."""

import math
from dataclasses import replace

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.sync.acquisition import MAX_DRIFT
from scfde.model.sync.equalizer import LeastSquaresEqualizer, Points, decisions, folded
from scfde.model.sync.sampler import ChipClock, Sampler

HOP_SYMBOLS = 256
PROPORTIONAL, INTEGRAL = 0.35, 0.04  # the gains of both loops, per hop
MAX_STEP = 0.5  # chips or radians
SMOOTHING = 0.1
# Re(Σ folded y)/Σ|y|² is near 1 for clean symbols, and 0 ± 0.06 for a hop of noise.
MIN_COHERENCE = 0.15


class Tracker:
    """Two second-order loops that hold the chips as they were during the first pilots.

    Each hop of a few blocks takes one Gauss-Newton step on |y − b|² over delay and phase, where y
    is the output of a filter fitted to the pilots. That error includes the other users' leakage,
    so the loops are as tight as the detector needs. They coast while the signal is gone.

    Attributes:
        clock: that of the next block.
        hop: the blocks in a hop.
        lost_blocks: how many blocks showed no signal.
        in_lock: the chips in lock, and how far they slipped and rotated.
    """

    def __init__(
        self,
        sampler: Sampler,
        clock: ChipClock,
        equalizer: LeastSquaresEqualizer,
        trained: int = 0,
    ) -> None:
        """The `equalizer` has been fitted to blocks up to `trained`."""
        self.sampler, self.clock, self.equalizer = sampler, clock, equalizer
        self.hop = math.ceil(HOP_SYMBOLS / sampler.settings.block_size)
        self.lost_blocks, self.in_lock = 0, np.zeros(3)
        self._curvature = np.zeros((2, 2))
        self._trained = trained

    @property
    def offsets(self) -> tuple[float, float]:
        """The mean drift, and the mean carrier offset in radians per chip, while in lock."""
        chips, slip, phase = self.in_lock
        return (slip / chips, phase / chips) if chips else (self.clock.drift, self.clock.frequency)

    @property
    def coasting(self) -> ChipClock:
        """The clock with the mean offsets, since the loops' own are too noisy to coast on."""
        drift, frequency = self.offsets
        return replace(self.clock, drift=drift, frequency=frequency)

    def coast(self, chips: int) -> None:
        """Pass chips that hold nothing to track on."""
        self.clock = self.clock.after(chips)
        self.clock = self.coasting

    def track(
        self, first: int, frames: Complex, soft: Complex, known: Points, in_lock: bool
    ) -> None:
        """Pass the hop that starts at block `first`, given its filter output and any pilots."""
        settings, clock, chips = self.sampler.settings, self.clock, frames.size
        coherent = np.sum(folded(soft, settings.modulation)).real
        if not len(known) and coherent <= MIN_COHERENCE * np.vdot(soft, soft).real:
            self.lost_blocks += len(frames)
            self.coast(chips)
            return
        symbols = decisions(soft, settings.modulation)
        symbols[: len(known)] = known
        self.clock = expected = clock.after(chips)
        slope = self.equalizer(self.sampler.slopes(clock, len(frames)))
        jacobian = np.stack([slope.ravel(), -1j * soft.ravel()])
        self._update_loops(jacobian, (symbols - soft).ravel(), chips)
        if in_lock:
            turn = chips * clock.frequency + self.clock.phase - expected.phase
            self.in_lock += [chips, self.clock.start - clock.start - chips, turn]
        if settings.track and first >= self._trained:
            forgetting = settings.forgetting ** len(frames)
            self.equalizer.train(frames, symbols, forgetting)

    def _update_loops(self, jacobian: Complex, error: Complex, chips: int) -> None:
        curvature = (jacobian.conj() @ jacobian.T).real
        mean = self._curvature + SMOOTHING * (curvature - self._curvature)
        self._curvature = mean if self._curvature.any() else curvature
        # The floor keeps the delay from wandering where the filter is hardly sensitive to it.
        floor = (1e-4 * np.trace(self._curvature) + 1e-30) * np.eye(2)
        step = np.linalg.solve(self._curvature + floor, (jacobian.conj() @ error).real)
        delay, phase = np.clip(step, -MAX_STEP, MAX_STEP).tolist()
        clock = self.clock
        self.clock = ChipClock(
            clock.start + PROPORTIONAL * delay,
            min(max(clock.drift + INTEGRAL * delay / chips, -2 * MAX_DRIFT), 2 * MAX_DRIFT),
            clock.phase + PROPORTIONAL * phase,
            clock.frequency + INTEGRAL * phase / chips,
        )
