"""The Monte-Carlo loop: rounds of runs on a pool, until every point has a reason to stop."""

import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scfde.model.algorithms import TABLE
from scfde.model.errors import InputError, ScfdeWarning, quantity
from scfde.model.io.ownership import file_digest
from scfde.model.link.source import channel_count, file_responses
from scfde.model.settings import Settings
from scfde.studies.ber.intervals import FEWEST_CHANNELS
from scfde.studies.ber.layout import RecordFields, RecordLayout
from scfde.studies.ber.plan import PACKET_BITS, Extent, Plan, Rounds
from scfde.studies.ber.results import Record, Results
from scfde.studies.ber.sample import Sample
from scfde.studies.ber.trials import Outcome, Run, Trial
from scfde.studies.coding.packets import Packets
from scfde.studies.io.config import NOT_PARAMETERS
from scfde.studies.io.documents import grouped
from scfde.studies.pool import Pool, Progress
from scfde.studies.pool.checkpoints import fingerprint

if TYPE_CHECKING:
    from scfde.flow.traffic import Traffic

MAX_POINTS = 100_000
MEAN = "mean"  # the `user` of the record for all users together
_RESULT_NAMES = (*Record.__dataclass_fields__, *NOT_PARAMETERS)


def run_study(
    trials: Iterable[Trial],
    plan: Plan | None = None,
    pool: Pool | None = None,
    progress: Progress | None = None,
) -> Results:
    """Measure each of `trials` as `plan` says, on `pool` (by default, on every core).

    `progress(done, total)` counts blocks; the total is an estimate while stop rules are open.
    """
    plan, trials = plan or Plan(), list(trials)
    if not plan.packet_bits and any(trial.settings.packets for trial in trials):
        plan = replace(plan, packet_bits=PACKET_BITS)
    with nullcontext(pool) if pool else Pool() as workers:
        points, layout = _prepare(trials, plan, workers)
        _measure(points, workers, progress or (lambda done, total: None))
        results = layout.results([finding for point in points for finding in point.findings])
        for message in _failure_warnings(r for r in results.records if r.swept.get("user") != MEAN):
            workers.warn(message)
        if any(point.too_small for point in points):
            workers.warn(
                "one or two draws say nothing about the other channels, so there are no "
                "intervals; leave out --realizations, and the study takes as many as it needs"
            )
    return results


class _PointState:
    """One trial at one training length and with one decoder, and how far it has come.

    It has a trial for each user who is measured. They grow together, so that they have a mean.
    """

    def __init__(self, trial: Trial, plan: Plan, train: int, packets: Packets | None) -> None:
        settings = trial.settings
        trial.engine.check(settings)
        if (packets or plan.timeline) and not trial.sees_soft_symbols:
            raise InputError("this kind of trial only counts; it has no timeline, packets or code")
        plan = plan.of_one_packet(settings.block_bits) if settings.packets else plan
        self.trial, self.plan, self.train, self.packets = trial, plan, train, packets
        others = range(1, settings.users if plan.each_user else 1)
        self.trials = [
            trial,
            *(replace(trial, settings=seen_by(k, settings), user=k) for k in others),
        ]
        self.serial = trial.serial or trial.engine.name == "board"
        self.channels = channel_count(settings)
        self.channel_digest = file_digest(settings.channel) if file_responses(settings) else None
        self.channels_differ = settings.channel != "awgn"
        self.rounds = Rounds(plan, train, settings.block_bits, self.channels, self.channels_differ)
        self.extent = self.rounds.first()
        # The coming round goes on from these draws, which took so many seconds.
        self.sample = Sample(0)
        self.drawn, self.seconds = 0, 0.0
        self.stopped, self.expected_blocks = "", 0
        self.findings: list[RecordFields] = []

    def run(self, realization: int) -> Run:
        plan, test = self.plan, self.extent.test
        asked = plan.semi_analytic, plan.learning, plan.timeline, self.packets
        return Run(plan.seed, realization, self.train, test, *asked)

    def calls(self) -> Iterator[tuple[Trial, Run, str | None]]:
        """The arguments of `_timed_run` for each new draw of the coming round."""
        digest = self.channel_digest
        for trial in self.trials:
            if digest and not self.serial:  # A cluster's workers start in folders of their own.
                channel = str(Path(trial.settings.channel).absolute())
                trial = replace(trial, settings=replace(trial.settings, channel=channel))
            for realization in self.new_draws:
                yield trial, self.run(realization), digest

    @property
    def new_draws(self) -> range:
        """The realisations of the coming round that no earlier one has run."""
        return range(self.drawn, self.extent.realizations)

    @property
    def too_small(self) -> bool:
        """Whether the draws are too few for intervals that hold for the channels left out."""
        enough = min(FEWEST_CHANNELS, self.channels or FEWEST_CHANNELS)
        return self.channels_differ and self.extent.realizations < enough

    def blocks(self) -> int:
        """The blocks of the coming round, and those expected after it."""
        realizations, test = self.extent
        later = self.expected_blocks if self.expected_blocks > realizations * test else 0
        each = len(self.new_draws) * (self.train + test) + later
        return 0 if self.stopped else len(self.trials) * each

    def take_in(self, results: Iterator[Any]) -> Iterator[int]:
        """Add the results of `calls` to the sample, and yield the blocks of each."""
        # On a file's only channel, realisations still differ by their training.
        draws, earlier = self.extent.realizations, self.sample
        channels = min(draws, self.channels) if self.channels and self.channels > 1 else draws
        self.sample = Sample(channels, len(self.trials), self.packets, self.too_small)
        self.sample.include(earlier)
        for user, realization in product(range(len(self.trials)), self.new_draws):
            outcome, seconds = next(results)
            self.sample.add(user, realization, Outcome(**outcome))
            self.seconds += seconds
            yield self.train + self.extent.test

    def conclude(self) -> None:
        """Choose the next round, or stop."""
        sample, seen = self.sample, self.sample.summary(self.plan.rates[-1], self.seconds)
        step = self.rounds.after(self.extent, seen)
        self.expected_blocks = self.rounds.expected_blocks(self.extent, seen)
        if isinstance(step, Extent) and step.test == self.extent.test:
            self.drawn = self.extent.realizations
        else:
            self.sample, self.drawn, self.seconds = Sample(0), 0, 0.0
        if isinstance(step, Extent):
            self.extent = step
            return
        self.stopped = step
        self.findings = [self._finding(t, sample.of_user(k)) for k, t in enumerate(self.trials)]
        if self.plan.each_user:
            self.findings.append(self._finding(self.trial, sample))

    def rows(self) -> list[dict[str, Any]]:
        """The settings of each of the point's records."""
        trial = self.trial
        own = {"algorithm": trial.algorithm, "engine": trial.engine.name, "train": self.train}
        if taken := trial.settings.parameters.keys() & _RESULT_NAMES:
            raise InputError(
                f"results have a field {min(taken)}; rename that parameter of {trial.algorithm}"
            )
        row = own | trial.settings.to_dict() | own
        del row["preamble_frames"]  # `train` counts them.
        if not trial.settings.packets:
            row["buffer_blocks"] = 0
        if self.packets and self.plan.soft_bits is not None:
            row["soft_bits"] = self.packets.soft_bits
        users = [*range(len(self.trials)), MEAN]
        return [row | {"user": user} for user in users] if self.plan.each_user else [row]

    def _finding(self, trial: Trial, sample: Sample) -> RecordFields:
        plan, settings, packets = self.plan, self.trial.settings, self.packets
        fields = sample.fields(plan.rates) | self.extent._asdict()
        fields |= {"codes": trial.settings.active_codes, "stopped": self.stopped}
        if plan.outage_sinr is not None:
            fields |= sample.outage(plan.outage_sinr)
        if packets and settings.packets:
            fields |= _goodput(trial.traffic(self.run(0)), packets, fields)
        if packets and packets.code:
            fields["ebn0_db"] = settings.snr_db + packets.overhead_db
        learning = sample.learning(self.run(0).windows(settings), settings.block_bits)
        if learning and plan.timeline:
            learning["train"] = self.train
        channels = sample.per_channel(plan.rates) if plan.per_channel else None
        curves = {"learning": learning, "histograms": sample.histogram(), "channels": channels}
        return RecordFields(fields, curves, sample if plan.baseline or plan.target_ber else None)


def _prepare(
    trials: Iterable[Trial], plan: Plan, pool: Pool
) -> tuple[list[_PointState], RecordLayout]:
    """The points, each checked before any is run, and the layout of their results."""
    listed = list(trials)
    decoders = plan.packets or (None,)
    if (count := len(listed) * len(plan.trainings or [None]) * len(decoders)) > MAX_POINTS:
        raise InputError(f"{count:,} points are above the limit of {MAX_POINTS:,}; list fewer")
    distinct = {fingerprint(trial): trial for trial in listed}.values()
    if not distinct:
        raise InputError("a study needs at least one value of each setting")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScfdeWarning)
        points = [
            _PointState(trial, plan, train, packets)
            for trial in distinct
            for train in plan.trainings_for(trial.settings)
            for packets in decoders
        ]
        layout = RecordLayout(plan, [(each.trial, row) for each in points for row in each.rows()])
        for point in points:
            for trial in point.trials:
                trial.prepare(point.run(0))
    for warning in caught:
        pool.warn(str(warning.message))
    if plan.test and plan.realizations and (plan.min_errors or plan.precision):
        pool.warn("--test and --realizations fix the size of the study, so it cannot grow")
    return points, layout


def _measure(points: Sequence[_PointState], pool: Pool, progress: Progress) -> None:
    """Run round after round, and report the blocks done against an estimate of all."""
    done, total = 0, sum(point.blocks() for point in points)
    while unfinished := [point for point in points if not point.stopped]:
        for serial in (False, True):
            group = [point for point in unfinished if point.serial == serial]
            calls = (call for point in group for call in point.calls())
            results = pool.stream(_timed_run, calls, serial=serial)
            for point in group:
                expected = done + point.blocks()
                for blocks in point.take_in(results):
                    done += blocks
                    progress(done, total)
                point.conclude()
                total += done + point.blocks() - expected
                progress(done, total)


def _goodput(traffic: "Traffic", packets: Packets, counted: dict[str, Any]) -> dict[str, Any]:
    """The fields that follow from the packets' error rate and their time on the air."""
    most = packets.bits * traffic.settings.block_rate / traffic.air_blocks / 1e6
    return {
        "gap_blocks": traffic.gap,
        "duty": traffic.payload / traffic.air_blocks,
        "goodput_mbit_s": most * (1 - counted["per"]),
        "goodput_mbit_s_low": most * (1 - counted["per_high"]),
        "goodput_mbit_s_high": most * (1 - counted["per_low"]),
    }


def _timed_run(trial: Trial, run: Run, digest: str | None) -> tuple[dict[str, Any], float]:
    if digest and file_digest(trial.settings.channel) != digest:
        raise InputError(
            f"{trial.settings.channel} changed during the study, or a worker has no such file; "
            "give every worker the same one"
        )
    began = time.perf_counter()
    return vars(trial.run(run)), time.perf_counter() - began


def seen_by(user: int, settings: Settings) -> Settings:
    """`settings` with that user as the wanted one. Every power stays as it is against the noise.

    >>> seen = seen_by(2, Settings(snr_db=10, other_users_db=(0, 6)))
    >>> seen.codes, seen.snr_db, seen.other_users_db
    ((2, 0, 1), 16.0, (-6.0, -6.0))
    """
    if not user:
        return settings
    codes, others = list(settings.active_codes), settings.other_users_db or (0.0,)
    powers = [0.0, *others, *[others[-1]] * len(codes)][: len(codes)]
    code, own = codes.pop(user), powers.pop(user)
    return replace(
        settings,
        codes=(code, *codes),
        snr_db=settings.snr_db + own,
        other_users_db=tuple(power - own for power in powers) if settings.other_users_db else (),
        interferer_db=None if settings.interferer_db is None else settings.interferer_db - own,
    )


def _failure_warnings(records: Iterable[Record]) -> Iterator[str]:
    """A sentence for each detector and kind of failure, whose errors say little of the link."""
    for name, own in grouped(records, lambda record: record.algorithm).items():
        step = TABLE[name].step_size if name in TABLE else None
        kinds = {
            "lost_lock": ("lost lock", "raise the SNR, or leave out --track"),
            "diverged": ("diverged", f"lower {step}" if step else "check its settings and formats"),
        }
        for field, (verb, advice) in kinds.items():
            if hit := [record for record in own if getattr(record, field)]:
                failed = sum(getattr(record, field) for record in hit)
                draws = sum(record.realizations for record in hit)
                points = quantity(len(hit), "point")
                yield (
                    f"{name} {verb} in {failed:,} of the {draws:,} draws of {points}, "
                    f"and their errors are in the BER; {advice}"
                )
