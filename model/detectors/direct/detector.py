"""Direct adaptation (DA): one filter of Nc taps in each of the N bins.

The paper's N × M matrix Y splits into the bins, so that bin n has the regressor v[n], the target
B[n] (the DFT of the symbols) and the error e[n] = B[n] − v[n]ᵀ·w[n].

A rule's kernel is `adapt(weights, block, updates)`. It changes `weights`, lanes [g, p], in place.
`block` is the `BinFilter` that holds the block's v and e, and `updates` counts the earlier updates.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Detector, Mode, SideInfo
from scfde.model.detectors import bins
from scfde.model.detectors.direct import carrier
from scfde.model.detectors.rules import finite, float_rule
from scfde.model.jit import lanes, no_alloc_kernel
from scfde.model.settings import Settings

_UPDATES, _UNTIL_DUE = range(2)


class DirectDetector(Detector):
    """The adaptive DA algorithms in floating point."""

    def __init__(self, settings: Settings, side_info: SideInfo | None = None) -> None:
        super().__init__(settings, side_info)
        carrier.check_offset(settings)
        self._rule = float_rule(settings).start(settings)
        self._state = _DirectState(
            block=bins.make_filter(settings),
            weights=bins.zeros(settings, settings.spreading),
            counts=np.zeros(2, dtype=np.int64),
            intervals=settings.intervals,
            loop=carrier.start() if settings.carrier_loop else np.zeros(0),
        )

    def detect(self, frames: Complex, pilots: Int8, modes: Int8) -> Real:
        soft = np.empty((len(frames), self.settings.block_size))
        _run(self._rule, self._state, (frames, pilots, modes, soft))
        return finite(self.settings, frames, soft)

    @property
    def weights(self) -> Complex:
        return bins.from_lanes(self._state.weights, self.settings.block_size)

    @property
    def carrier_hz(self) -> float | None:
        if not self.settings.carrier_loop:
            return None
        return carrier.cycles_per_block(self._state.loop) * self.settings.block_rate


class _DirectState(NamedTuple):
    block: bins.BinFilter
    weights: Real  # the newest, which the filter takes over at the next due block
    counts: NDArray[np.int64]  # the updates so far, and the blocks ahead of the next due one
    intervals: tuple[int, int]
    loop: Real  # empty without the carrier loop


@no_alloc_kernel
def _run(rule: Any, state: _DirectState, data: bins.Batch) -> None:
    """Detect the frames and adapt."""
    (block, weights, counts, intervals, loop), (frames, pilots, modes, soft) = state, data
    for row in range(len(frames)):
        due, trains = counts[_UNTIL_DUE] == 0, modes[row] == Mode.TRAIN
        if due:
            bins.copy(weights, block.weights)
            counts[_UNTIL_DUE] = intervals[1] if trains else intervals[0]
        counts[_UNTIL_DUE] -= 1
        rotation = carrier.advance(loop, due) if loop.size else 1 + 0j
        bins.detect_block(block, frames[row], soft[row], rotation)
        if not due or (modes[row] == Mode.FROZEN and not loop.size):
            continue
        bins.choose_target(block, modes[row], pilots[row], soft[row])
        bins.transform(block, block.target, block.error)
        if loop.size:
            carrier.measure(loop, _phase_error(block), trains, counts[_UNTIL_DUE] + 1)
        if modes[row] == Mode.FROZEN:
            continue
        for g in range(len(block.error)):
            lanes.store(block.error, g, lanes.load(block.error, g) - lanes.load(block.output, g))
        rule.adapt(weights, block, counts[_UPDATES])
        counts[_UPDATES] += 1


@no_alloc_kernel
def _phase_error(block: bins.BinFilter) -> float:
    """mean(b·Im s), by Parseval's theorem, while `block.error` holds the spectrum of b."""
    total = 0.0
    for g in range(len(block.error)):
        wanted = lanes.load(block.error, g) * 1j
        total += lanes.sum_lanes(lanes.inner(wanted, lanes.load(block.output, g)))
    return total / len(block.target)
