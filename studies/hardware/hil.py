"""Trials on the link emulator: inside a board, or replayed in software from the same seed."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from scfde.fixedpoint.emulator import Program, Replay
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.detector import Mode
from scfde.model.errors import CheckError, InputError
from scfde.model.link import Link
from scfde.model.prediction import predict
from scfde.model.settings import Settings
from scfde.studies.ber import Outcome, Record, Run, Trial
from scfde.studies.ber.intervals import counted_interval
from scfde.studies.ber.trials import counted, training_stages

if TYPE_CHECKING:
    from scfde.tb.board import Board


@dataclass(frozen=True)
class EmulatorTrial(Trial):
    """The link emulator feeding the core: on the `board` engine, or in software on `fixed`.

    Both count exactly the same. With `check`, each run of a board is replayed to make sure, which
    takes the time of the software.

    >>> from scfde.studies.engines import Engine
    >>> EmulatorTrial(Settings(), Engine("fixed")).run(Run(0, 0, train=100, test=10)).bits
    320
    """

    check: bool = False

    def prepare(self, run: Run) -> None:
        if self.engine.name not in ("board", "fixed"):
            raise InputError(f"the emulator runs on board or fixed, not on {self.engine.name}")
        self.engine.check(self.settings)
        program = Program.of(self.settings, self.engine.formats, run.seed)
        # This checks a real board's bitstream, or builds the simulated board, before any run.
        with self._runner(program, loaded=False) as runner:
            if isinstance(runner, Replay):
                runner.run(1, Mode.TRAIN)

    def run(self, run: Run) -> Outcome:
        settings, formats = self.settings, self.engine.formats_for(self.settings)
        program = Program.of(settings, formats, run.seed, run.realization)
        stages = [(blocks, Mode.TRAIN) for blocks in training_stages(run, settings)]
        stages.append((run.test, Mode.TRACK if settings.track else Mode.FROZEN))
        with self._runner(program) as runner:
            counts = [runner.run(*stage) for stage in stages]
            weights = runner.weights if run.semi_analytic else None
            saturations = (runner.detector if isinstance(runner, Replay) else runner).saturations
        if self.check:
            replay = Replay(settings, formats, program)
            for stage, given in zip(stages, counts, strict=True):
                if (expected := replay.run(*stage)) != given:
                    raise CheckError(
                        f"at {settings.snr_db:g} dB, realisation {run.realization}, the board gave "
                        f"{given} and the replay {expected}; run `scfde board selftest`"
                    )

        *windows, tested = (count.tally(formats) for count in counts)
        outcome = replace(counted(settings, run, windows, tested), saturations=saturations)
        if weights is not None:
            theory = predict(Link(settings, run.seed, run.realization), weights)
            outcome = replace(outcome, semi_ber=theory.ber, semi_sinr_db=theory.sinr_db)
        return outcome

    @contextmanager
    def _runner(self, program: Program, *, loaded: bool = True) -> Iterator["Replay | Board"]:
        if self.engine.name == "fixed":
            yield Replay(self.settings, self.engine.formats, program)
            return
        from scfde.tb.board import Board

        with Board(self.settings, self.engine.formats, self.engine.port) as board:
            if loaded:
                board.load(program)
            yield board


def against_golden(records: Sequence[Record]) -> list[tuple[Record, Record, bool]]:
    """Each counted record, the `float` one of its point, and whether their intervals overlap."""

    def point(record: Record) -> str:
        swept = {name: value for name, value in record.swept.items() if name != "formats"}
        return repr((record.algorithm, record.snr_db, record.users, record.train, swept))

    golden = {point(record): record for record in records if record.engine == "float"}
    pairs = [(r, golden[point(r)]) for r in records if r.engine != "float" and r.bits]
    return [(a, b, _overlap(a, b)) for a, b in pairs]


def _overlap(one: Record, other: Record) -> bool:
    (low, high), (other_low, other_high) = _limits(one), _limits(other)
    return low <= other_high and other_low <= high


def _limits(record: Record) -> tuple[float, float]:
    """With too few draws for an interval over all channels, that for the channels drawn."""
    if math.isnan(record.ber_high):
        return counted_interval([record.errors], [record.bits], [record.sinr_db])
    return record.ber_low, record.ber_high


def free_running(settings: Settings, formats: Formats | None = None) -> Settings:
    """`settings` with the smallest update interval at which the core never stalls."""
    from scfde.flow.builds.core import full_rate_interval

    interval = full_rate_interval(settings, checked_formats(settings, formats))
    return replace(settings, update_interval=interval)
