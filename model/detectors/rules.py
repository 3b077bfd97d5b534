"""What a floating-point update rule consists of, when it runs, and what the rules share.

Each rule has a file in `direct/` or `sce/` that is named after the table's `rule`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.model.algorithms import Scheme, implementation
from scfde.model.arrays import Complex, Int8
from scfde.model.detector import Mode
from scfde.model.detectors import bins
from scfde.model.detectors.direct.widely_linear import WidelyLinear, augmented, doubled, halved
from scfde.model.jit import inline_kernel, no_alloc_kernel
from scfde.model.settings import Settings

TINY = 1e-280
"""A sum of squares below this counts as zero."""
CONVERGED = 1e-28
"""CG stops once its squared gradient has fallen by this factor: the rest is rounding noise."""

Costs = list[tuple[float, float]]
"""The complex additions and multiplications of each step of an update."""

_PACKAGES = {Scheme.DA: "scfde.model.detectors.direct", Scheme.SCE: "scfde.model.detectors.sce"}


class FloatRule(NamedTuple):
    """What the file of a rule registers as `RULE`.

    Attributes:
        start: gives the rule's initial state, a NamedTuple whose method `adapt` is a
            `no_alloc_kernel`. The `trainer.py` of each scheme describes its arguments.
        reference: the same rule in plain NumPy. From the regressors and targets of T training
            blocks, it gives the weights (DA) or the channel estimate (SCE) after the last one.
            A user's rule has none.
        costs: the arithmetic of `adapt`, for `complexity.structured_operations`.
    """

    start: Callable[[Settings], Any]
    reference: Callable[[Settings, Complex, Complex], Complex] | None = None
    costs: Callable[[Settings], Costs] | None = None


def float_rule(settings: Settings) -> FloatRule:
    """The update rule of `settings.algorithm`."""
    algorithm = settings.algorithm
    rule: FloatRule = implementation(_PACKAGES[algorithm.scheme], algorithm)
    return _widely_linear(rule) if algorithm.widely_linear else rule


def _widely_linear(rule: FloatRule) -> FloatRule:
    """The widely linear form of a DA rule."""

    def start(settings: Settings) -> WidelyLinear:
        long = doubled(settings)
        weights, v = (bins.zeros(long, long.spreading) for _ in range(2))
        return WidelyLinear(rule.start(long), weights, v, bins.zeros(long, 1), long.block_size)

    def reference(settings: Settings, v: Complex, targets: Complex) -> Complex:
        assert rule.reference
        return halved(rule.reference(doubled(settings), augmented(v), targets))

    def costs(settings: Settings) -> Costs:
        assert rule.costs
        return [(settings.block_size, 1.5 * settings.block_chips), *rule.costs(doubled(settings))]

    return FloatRule(start, reference, costs if rule.costs else None)


class Schedule(NamedTuple):
    """Which blocks are due: they take over the newest weights, and adapt unless they are frozen."""

    counts: NDArray[np.int64]
    intervals: tuple[int, int]  # from a due block to the next: on data, and while training


# The counts: the updates so far, whether the latest block is due, and the blocks ahead of the next.
UPDATES, IS_DUE, UNTIL_DUE = range(3)


def make_schedule(settings: Settings) -> Schedule:
    """A schedule whose first block is due."""
    return Schedule(np.zeros(3, dtype=np.int64), settings.intervals)


@inline_kernel
def count_block(schedule: Schedule, mode: int) -> bool:
    """Go on to the next block, and say whether it is due."""
    counts, (on_data, on_pilots) = schedule
    counts[IS_DUE] = counts[UNTIL_DUE] == 0
    if counts[IS_DUE]:
        counts[UNTIL_DUE] = on_pilots if mode == Mode.TRAIN else on_data
    counts[UNTIL_DUE] -= 1
    return bool(counts[IS_DUE])


@inline_kernel
def choose_targets(targets: NDArray[Any], mode: int, pilots: Int8, soft: NDArray[Any]) -> None:
    """The symbols to adapt towards: the pilots when training, and else the decisions."""
    for m in range(len(targets)):
        targets[m] = pilots[m] if mode == Mode.TRAIN else (-1 if soft[m] < 0 else 1)


@no_alloc_kernel
def gear(geared: bool, updates: int) -> float:
    """The scale of a step: 2^−min(5, bit_length(updates // 16)) if it is `geared`, else 1."""
    shift = 0
    while geared and shift < 5 and updates >= 16 << shift:
        shift += 1
    return 1 / (1 << shift)


def numpy_gear(settings: Settings, updates: int) -> float:
    """`gear` in plain Python."""
    geared = settings.algorithm.geared
    return 2.0 ** -min(5, (updates // 16).bit_length()) if geared else 1.0


def numpy_conjugate_gradients(matrix: Complex, residual: Complex, iterations: int) -> Complex:
    """The x that so many CG iterations on matrix·x = residual reach from x = 0.

    `matrix` is Hermitian, … × n × n, and `residual` is … × n. Any leading axes are the diagonal
    blocks of one system, so they share the step lengths.
    """
    x, direction = np.zeros_like(residual), residual
    energy = initial = np.vdot(residual, residual).real
    for _ in range(iterations):
        if energy <= CONVERGED * initial:
            break
        product = np.einsum("...ij,...j->...i", matrix, direction)
        alpha = energy / np.vdot(direction, product).real
        x, residual = x + alpha * direction, residual - alpha * product
        previous, energy = energy, np.vdot(residual, residual).real
        direction = residual + energy / previous * direction
    return x
