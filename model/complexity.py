"""The arithmetic of one adapting block: the paper's Table II, and the forms that scfde runs.

As in Table II, the FFTs are left out, and so are SCE's equalizer and estimators.
"""

from typing import NamedTuple

from scfde.model.algorithms import Scheme
from scfde.model.detectors.rules import Costs, float_rule
from scfde.model.errors import InputError
from scfde.model.settings import Settings


class Operations(NamedTuple):
    """Complex additions and multiplications."""

    additions: int
    multiplications: int


def paper_operations(settings: Settings) -> Operations | None:
    """The entry of Table II; None for an algorithm that the paper does not have."""
    m, n, nc = settings.block_chips, settings.block_size, settings.spreading
    taps, c = settings.taps, settings.iterations
    ml = m * taps
    table = {
        "sce-lms": (2 * ml, 2 * ml + 2 * m + taps),
        "sce-rls": (2 * taps**3 + 2 * ml - 2 * taps**2, 2 * taps**3 + 3 * ml + (2 + m) * taps**2),
        "sce-cg": ((2 * ml + m + 3 * taps - 3) * c, (2 * ml + 4 * m + 4 * taps + 1) * c),
        "da-lms": (2 * m * n, 2 * m * n + n),
        "da-rls": (m * (nc**2 + 2 * nc + 2 * n - 2), m * (nc**2 + 6 * nc + 2 * n - 1)),
        "da-cg": ((2 * m * n + 2 * m - 2) * c, (2 * m * n + 2 * m + n + 2) * c),
    }
    return Operations(*table[settings.algorithm]) if settings.algorithm in table else None


def structured_operations(settings: Settings) -> Operations:
    """The same count for the loops in `scfde.model.detectors`, to leading terms.

    Real arithmetic counts for its share: four real products make one complex multiplication, and
    two real sums one complex addition.
    """
    rule_costs = float_rule(settings).costs
    if rule_costs is None:
        raise InputError(f"{settings.algorithm} has no operation count; give its RULE `costs`")
    m, n, nc, taps = settings.block_chips, settings.block_size, settings.spreading, settings.taps
    despreading, parts = (m + taps) * nc, settings.modulation.parts
    correlation = (despreading + taps * n, (despreading + taps * n * parts) / 2)
    shifts = taps / nc + 1
    autocorrelation = (shifts * (n + nc**2) * parts / 2, shifts * (n * parts + nc**2) * parts / 4)
    shared: dict[Scheme, Costs] = {
        Scheme.DA: [(m, m)],  # the filter's output
        Scheme.SCE: [correlation, autocorrelation],
    }
    costs = shared[settings.algorithm.scheme] + rule_costs(settings)
    return Operations(*(round(sum(column)) for column in zip(*costs, strict=True)))
