"""The output SINR that formats lose against floating point, on the same data."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from scfde.fixedpoint.detector import FixedDetector, quantize
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Int8, Real
from scfde.model.detector import schedule
from scfde.model.detectors import open_detector
from scfde.model.errors import CheckError, ScfdeWarning
from scfde.model.tally import SINR_LIMIT_DB, Tally
from scfde.studies.ber.trials import diverged
from scfde.studies.pool import Pool, Progress
from scfde.studies.wordlength.scenarios import Scenario, Suite

DB = 10 / np.log(10)


@dataclass(frozen=True)
class Cell:
    """One window of one scenario, as the mean over its channels.

    `loss_db` is float's SINR minus fixed point's, and `error_db` the standard error of that.
    `departure_db` is what the difference between their soft symbols would cost as plain noise: it
    is never negative, and far steadier than the loss.
    """

    scenario: str
    blocks: tuple[int, int]
    training: bool
    allowance: float
    loss_db: float
    error_db: float
    departure_db: float
    bits: int
    errors: int
    float_errors: int


@dataclass(frozen=True)
class Loss:
    """What one set of formats loses in each window of each scenario.

    A gain over float counts by its size: DA-CG does better the worse it converges, and formats
    that profit from that no longer compute DA-CG.
    """

    cells: tuple[Cell, ...]

    @property
    def worst(self) -> Cell:
        """The cell that takes the most of its allowance."""
        return max(self.cells, key=lambda cell: abs(cell.loss_db) / cell.allowance)

    @property
    def db(self) -> float:
        """The loss of the worst cell over its allowance: the figure that a budget bounds."""
        return abs(self.worst.loss_db) / self.worst.allowance

    def bound_db(self, errors: float) -> float:
        """As `db`, with so many standard errors added to each cell."""
        return max((abs(c.loss_db) + errors * c.error_db) / c.allowance for c in self.cells)

    @property
    def proxy_db(self) -> float:
        """A smooth proxy for `db`, steady enough on a sample to rank candidates by.

        A cell counts by its departure, or by its loss where that is more than chance explains.
        The cells are joined by a 4-norm, so that those near the worst count too.
        """
        loss, departure, bits, allowance = np.array(
            [(c.loss_db, c.departure_db, c.bits, c.allowance) for c in self.cells]
        ).T
        chance = 2 * np.sqrt(DB * departure / bits)
        return float(np.linalg.norm(np.maximum(departure, abs(loss) - 3 * chance) / allowance, 4))

    @property
    def ber(self) -> tuple[float, float]:
        """The bit error rates after training, over all scenarios: fixed point's and float's."""
        after = [cell for cell in self.cells if not cell.training]
        bits = sum(cell.bits for cell in after)
        return sum(c.errors for c in after) / bits, sum(c.float_errors for c in after) / bits


def measure_loss(
    suite: Suite, candidates: Sequence[Formats], pool: Pool, progress: Progress | None = None
) -> list[Loss]:
    """The loss of each candidate. They share each run's link and its floating-point detector."""
    if not candidates:
        return []
    suite.check(candidates[0])
    results = suite.map(_compare, pool, progress, tuple(candidates))
    tables = [np.array(result).swapaxes(0, 1) for result in results]
    pairs = list(zip(suite.scenarios, tables, strict=True))
    return [
        Loss(tuple(cell for scenario, table in pairs for cell in _cells(scenario, table[n])))
        for n in range(len(candidates))
    ]


def check_convergence(suite: Suite, pool: Pool) -> None:
    """Raise `CheckError` if the detector diverges in floating point, which no formats can mend."""
    results = zip(suite.scenarios, suite.map(_diverges, pool), strict=True)
    failures = [(scenario, sum(runs)) for scenario, runs in results if any(runs)]
    if not failures:
        return
    scenario, count = max(failures, key=lambda failure: failure[1])
    algorithm = scenario.settings.algorithm
    advice = f"lower {algorithm.step_size}" if algorithm.step_size else "make its steps smaller"
    raise CheckError(
        f"{algorithm} diverges in floating point in {len(failures)} of the "
        f"{len(suite.scenarios)} scenarios, most often at {scenario.label} (on {count} of "
        f"{suite.channels} channels), so no word lengths can follow it; {advice}, or choose other "
        "scenarios with --snr, --users and --level"
    )


def _cells(scenario: Scenario, table: Real) -> Iterator[Cell]:
    """From channels × windows × (loss, departure, errors, float's errors)."""
    channels = len(table)
    for (start, end), column in zip(scenario.windows, table.transpose(1, 2, 0), strict=True):
        loss, departure, errors, float_errors = column
        yield Cell(
            scenario=scenario.label,
            blocks=(start, end),
            training=end <= scenario.train,
            allowance=scenario.allowance,
            loss_db=float(loss.mean()),
            error_db=float(loss.std() / np.sqrt(max(channels - 1, 1))),
            departure_db=float(departure.mean()),
            bits=channels * (end - start) * scenario.settings.block_bits,
            errors=int(errors.sum()),
            float_errors=int(float_errors.sum()),
        )


def _diverges(scenario: Scenario, seed: int, realization: int) -> bool:
    chips, symbols = scenario.send(seed, realization)
    train = scenario.train
    # The caller reports an overflow, together with the slower kinds of divergence.
    with warnings.catch_warnings(action="ignore", category=ScfdeWarning):
        soft = open_detector(scenario.settings).process(chips, symbols[:train])
    trained, tested = (Tally.of(soft[part], symbols[part]) for part in np.s_[:train, train:])
    return diverged(scenario.settings, train, trained, tested)


def _compare(scenario: Scenario, seed: int, draw: int, candidates: Sequence[Formats]) -> list[Real]:
    settings = scenario.settings
    chips, symbols = scenario.send(seed, draw)
    plan = schedule(settings, len(chips), symbols[: scenario.train], None)

    @cache
    def converted(fmt: Format) -> Words:
        return quantize(chips, candidates[0].replace(input=fmt))

    @cache
    def reference(fmt: Format | None) -> _Output:
        """Floating point on the chips, behind the converter of this format if there is one."""
        seen = (fmt.lsb * converted(fmt)).view(np.complex128)[..., 0] if fmt else chips
        return _Output(open_detector(settings).detect(seen, *plan), symbols, scenario)

    results = []
    for formats in candidates:
        fmt = formats["input"]
        words = FixedDetector(settings, formats).detect_words(converted(fmt), *plan)
        soft = np.multiply(words, formats["soft"].lsb, dtype=np.float64)
        output = _Output(soft, symbols, scenario)
        results.append(output.against(reference(fmt if scenario.same_chips else None)))
    return results


class _Output:
    """Soft symbols y = s·b + r, with s, the power of r and the errors in each window."""

    def __init__(self, soft: Real, symbols: Int8, scenario: Scenario) -> None:
        self._soft = soft
        self._starts, ends = np.array(scenario.windows).T
        self._bits = (ends - self._starts) * soft.shape[1]
        self._amplitude = self._mean(soft, symbols.astype(np.float64))
        self._power = self._mean(soft, soft)
        self._errors = np.add.reduceat(((soft < 0) != (symbols < 0)).sum(axis=1), self._starts)
        self._residual = np.maximum(self._power - self._amplitude**2, 1e-30)

    def against(self, reference: "_Output") -> Real:
        """Windows × (loss, departure, errors, the reference's errors)."""
        # A mere difference in scale costs nothing, so the best scale is taken out.
        shared = self._mean(self._soft, reference._soft) ** 2 / np.maximum(self._power, 1e-30)
        departure = DB * np.log1p(np.maximum(reference._power - shared, 0) / reference._residual)
        loss = reference._sinr_db() - self._sinr_db()
        return np.stack([loss, departure, self._errors, reference._errors], axis=1)

    def _sinr_db(self) -> Real:
        ratio = np.maximum(self._amplitude**2 / (2 * self._residual), 1e-30)
        return np.asarray((DB * np.log(ratio)).clip(-SINR_LIMIT_DB, SINR_LIMIT_DB))

    def _mean(self, a: Real, b: Real) -> Real:
        return np.asarray(np.add.reduceat(np.einsum("ij,ij->i", a, b), self._starts) / self._bits)
