"""Trials, which turn settings, a seed and a realisation into counts, and sweeps of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from scfde.fixedpoint.detector import WordDetector
from scfde.model.algorithms import Scheme
from scfde.model.arrays import Int8, Real
from scfde.model.detector import Detector
from scfde.model.errors import InputError, warn
from scfde.model.link import Link
from scfde.model.link.packets import Arrival, check_crystal
from scfde.model.own.algorithm import algorithm_of, blamed_on_user
from scfde.model.own.rule import Rule
from scfde.model.packet_format import MAX_PAYLOAD
from scfde.model.prediction import predict, predictable
from scfde.model.settings import Settings, with_training
from scfde.model.tally import Tally
from scfde.studies.ber.reception import receive
from scfde.studies.coding.packets import PacketCounter, Packets
from scfde.studies.engines import Engine
from scfde.studies.io.config import axes_of, canonical, check_names, combinations, several
from scfde.studies.io.documents import soft_counts

if TYPE_CHECKING:
    from scfde.flow.traffic import Traffic

CHUNK_CHIPS = 1 << 16  # A chunk's chips then stay in the second-level cache.
MAX_SOFTWARE_BLOCKS = 10**10  # about a day, and no checkpoint lies within a draw
HISTOGRAM_SYMBOLS = 1024
HISTOGRAM_REALIZATIONS = 100
# Lock is lost when the error rate rises by this much, and by this many standard deviations.
LOST_RISE, LOST_DEVIATIONS = 0.1, 5.0
# A sound detector's soft symbols have a mean power of about 1 at most, however poor the link.
DIVERGED_POWER, DIVERGED_BER = 2.0, 1 / 3
AlgorithmChoice = str | type[Detector] | type[Rule] | Rule

WINDOW_SYMBOLS = 128  # An SINR measured on fewer is biased upwards by more than 0.07 dB.
WINDOW_GROWTH = 1.2


@dataclass(frozen=True)
class Run:
    """One realisation: `train` blocks with pilots, then `test` counted blocks."""

    seed: int
    realization: int
    train: int
    test: int
    semi_analytic: bool = False
    learning: bool = False
    timeline: int | None = None
    packets: Packets | None = None

    def windows(self, settings: Settings) -> list[int]:
        """The edges, in blocks, of the windows of the learning curve.

        In a timeline, the last window of training, and of all, takes what is left over.

        >>> Run(0, 0, train=25, test=20, timeline=10).windows(Settings())
        [0, 10, 25, 35, 45]
        """
        if not (width := self.timeline):
            return learning_windows(self.train, settings)
        edges = [self.train if settings.algorithm.has_preamble else 0]  # A preamble has no output.
        for end in (self.train, self.train + self.test):
            if end > edges[-1]:
                edges += [*range(edges[-1] + width, end - width + 1, width), end]
        return edges


@dataclass(frozen=True)
class Outcome:
    """What a run counted, and the SINR of its counted soft symbols.

    `semi_ber` and `semi_sinr_db` follow from the final weights. `histogram` counts the first soft
    symbols, and `learning` has (errors, SINR in dB) for each of the run's windows.
    `lost_lock` and `diverged` say that the detector failed in this run. `packet_counts` are those
    of a `PacketCounter`. A bit-true detector counts its `saturations`, from the first block on.
    A run whose packet the front end lost has no bits, and no SINR.
    """

    bits: int
    errors: int
    sinr_db: float
    semi_ber: float | None = None
    semi_sinr_db: float | None = None
    histogram: list[int] | None = None
    learning: list[tuple[int, float]] | None = None
    lost_lock: bool = False
    diverged: bool = False
    packet_counts: dict[str, int] | None = None
    saturations: int | None = None


@dataclass(frozen=True)
class Trial(ABC):
    """A link and a detector to be measured. A subclass implements `run`.

    Its fields identify its checkpoints. A `serial` kind, or any on a board, stays in this process.
    Only a kind that `sees_soft_symbols` is asked for a timeline or for packets.
    """

    settings: Settings
    engine: Engine = field(default_factory=Engine)
    user: int = field(default=0, kw_only=True)  # whose channel of an uplink is the wanted one
    serial: ClassVar[bool] = False
    sees_soft_symbols: ClassVar[bool] = False

    @property
    def algorithm(self) -> str:
        """The name under which results show the detector."""
        return str(self.settings.algorithm)

    def prepare(self, run: Run) -> None:
        """Refuse runs like this one if they cannot be done, before any worker starts."""
        self.engine.check(self.settings)
        if run.semi_analytic or run.learning:
            raise InputError("this kind of trial only counts; drop --semi-analytic and --learning")

    def traffic(self, run: Run) -> "Traffic":
        """The timing of packets like this run."""
        from scfde.flow.traffic import traffic  # It loads the RTL.

        return traffic(self.settings, self.engine.formats, run.train, run.test)

    @abstractmethod
    def run(self, run: Run) -> Outcome:
        """Do one realisation. The outcome depends on this trial's fields and `run` alone."""


@dataclass(frozen=True)
class LinkTrial(Trial):
    """The software link, feeding a detector on any engine."""

    sees_soft_symbols: ClassVar[bool] = True

    def prepare(self, run: Run) -> None:
        if self.settings.front_end:
            self._review_front_end(run)
        if run.semi_analytic and not predictable(self.settings):
            raise InputError(
                "the semi-analytic BER needs a time-invariant link: "
                "no carrier offset, crystal error, drift or interferer"
            )
        if run.semi_analytic and self.settings.cancels:
            raise InputError(
                "soft cancellation is no filter, so its errors must be counted; "
                "drop --semi-analytic, or cancellation_passes"
            )
        algorithm = self.settings.algorithm
        if not algorithm.adaptive and self.settings.interferer_db is not None:
            message = "does not know the interferer's tone, so it is no bound on this link"
            warn(f"{self.algorithm} {message}")
        if run.test > MAX_SOFTWARE_BLOCKS:
            raise InputError(
                f"a draw in software counts at most {MAX_SOFTWARE_BLOCKS:,} blocks; "
                "lower --test, and take more draws"
            )
        with_training(self.settings, run.train)
        if algorithm.has_preamble and run.learning:
            message = "has no learning curve; give --train several lengths of the preamble"
            warn(f"{self.algorithm} {message}")
        if self.settings.packets:
            self._review_timing(run)
        if self.engine.name != "board":
            # This also builds and loads what the workers would otherwise each do for themselves.
            train = run.train if algorithm.has_preamble else min(run.train, 1)
            self.run(replace(run, train=train, test=1, packets=None))

    def run(self, run: Run) -> Outcome:
        settings = with_training(self.settings, run.train)
        if settings.front_end:
            return self._received(settings, run)
        link = Link(settings, run.seed, run.realization, user=self.user)
        timeline = Timeline(run.windows(settings)) if run.timeline else None
        most = 1 if settings.packets else None
        packets = run.packets and PacketCounter(run.packets, run.seed, run.realization, most)
        windows, tested, lost = [], Tally(), False
        further: dict[str, Any] = {}
        with closing(self.engine.open(settings, link.side_info)) as detector:
            for blocks in training_stages(run, settings):
                windows.append(Tally())
                for soft, symbols in detect(link, detector, blocks, pilots=True):
                    windows[-1] += Tally.of(soft, symbols)
                    if timeline:
                        timeline.add(soft, symbols)
            if settings.algorithm.has_preamble:
                windows = [Tally()]
            for soft, symbols in detect(link, detector, run.test, pilots=False):
                if not tested.bits:
                    further["histogram"] = _histogram(run, soft)
                if timeline:
                    timeline.add(soft, symbols)
                if packets:
                    packets.add(soft, symbols)
                tested += (chunk := Tally.of(soft, symbols))
                # Lock that is lost late in a long run hardly shows in the total.
                lost = lost or lost_lock(settings, windows[-1], chunk)
            if run.semi_analytic and settings.algorithm.has_preamble and not run.test:
                detector.process(link.send(1)[0])  # Hardware makes the taps when a payload comes.
            if run.semi_analytic:
                further |= predicted(link, detector)
            if isinstance(detector, WordDetector):
                further["saturations"] = detector.saturations
        if timeline:
            further["learning"] = [(window.errors, window.sinr_db) for window in timeline.tallies]
        if packets:
            further["packet_counts"] = self._with_losses(run, packets.counts())
        return replace(counted(settings, run, windows, tested, lost), **further)

    def _received(self, settings: Settings, run: Run) -> Outcome:
        """The outcome of one packet through the front end."""
        arrival = Arrival(settings, run.train, run.test, run.seed, run.realization)
        soft, counts, saturations = receive(self.engine, arrival, self.traffic(run).gap)
        sent = arrival.transmitter.payload
        if soft is None:
            soft, sent = np.empty(0), sent.ravel()[:0]
        if run.packets:
            packets = PacketCounter(run.packets, run.seed, run.realization, most=1)
            packets.add(soft, sent)
            counts |= self._with_losses(run, packets.counts())
        outcome = counted(settings, run, [Tally()], Tally.of(soft, sent))
        histogram = _histogram(run, soft)
        return replace(outcome, histogram=histogram, packet_counts=counts, saturations=saturations)

    def _with_losses(self, run: Run, counts: dict[str, int]) -> dict[str, int]:
        """If the draw is one packet, it is wrong if it never came, or if the timing loses it."""
        if not self.settings.packets:
            return counts
        lost = int(not counts["packets"] or self.traffic(run).is_lost(run.realization))
        wrong = counts["packet_errors"] | lost
        return counts | {"packets": 1, "packets_lost": lost, "packet_errors": wrong}

    def _review_front_end(self, run: Run) -> None:
        if run.semi_analytic or run.learning:
            raise InputError(
                "behind the front end, a detector shows neither its weights nor its training; "
                "drop --semi-analytic and --learning, or --front-end"
            )
        if run.test > MAX_PAYLOAD:
            raise InputError(
                f"a packet of the front end has at most {MAX_PAYLOAD:,} blocks of payload, and "
                f"this one would have {run.test:,}; lower --packet-bits"
            )
        check_crystal(with_training(self.settings, run.train))

    def _review_timing(self, run: Run) -> None:
        if self.settings.cancels and self.settings.algorithm.has_hardware:
            warn(f"no core cancels, so the packets of {self.algorithm} are timed as if it did not")
        if not self.settings.algorithm.has_hardware:
            message = "has no core, so no timing limits its packets"
        elif not self.traffic(run).fits:
            message = (
                f"loses every packet: its core falls too far behind in {run.train + run.test:,} "
                "blocks; raise --buffer-blocks, or lower --packet-bits or --train"
            )
        else:
            return
        warn(f"{self.algorithm} {message}")


def _histogram(run: Run, soft: Real) -> list[int] | None:
    if run.realization >= HISTOGRAM_REALIZATIONS:
        return None
    return list(soft_counts(soft.ravel()[:HISTOGRAM_SYMBOLS]).tolist())


def detect(
    link: Link, detector: Detector, blocks: int, *, pilots: bool
) -> Iterator[tuple[Real, Int8]]:
    """Soft and sent symbols of the link's next `blocks`, a chunk at a time."""
    chunk, algorithm = max(1, CHUNK_CHIPS // link.settings.frame_chips), link.settings.algorithm
    for start in range(0, blocks, chunk):
        chips, sent = link.send(min(chunk, blocks - start))
        with blamed_on_user(algorithm):
            soft = detector.process(chips, sent if pilots else None)
        if algorithm.is_own_detector:
            soft, shape = np.asarray(soft), sent.shape
            if soft.shape != shape or soft.dtype.kind not in "fi":
                raise InputError(f"{algorithm} must return real soft symbols in the shape {shape}")
            if not np.isfinite(soft).all():
                raise InputError(f"{algorithm} gave soft symbols that are not finite")
        yield soft, sent


def predicted(link: Link, detector: Detector) -> dict[str, float]:
    """The semi-analytic fields of an outcome."""
    try:
        prediction = predict(link, detector.weights)
    except NotImplementedError as error:
        raise InputError(f"the semi-analytic BER needs weights, and {error}") from None
    return {"semi_ber": prediction.ber, "semi_sinr_db": prediction.sinr_db}


def counted(
    settings: Settings, run: Run, windows: Sequence[Tally], tested: Tally, lost: bool = False
) -> Outcome:
    """The outcome from the tallies of the `training_stages` and of the counted blocks."""
    failed = diverged(settings, run.train, windows[-1], tested)
    return Outcome(
        tested.bits,
        tested.errors,
        tested.sinr_db,
        learning=[(w.errors, w.sinr_db) for w in windows if w.bits] if run.learning else None,
        lost_lock=not failed and (lost or lost_lock(settings, windows[-1], tested)),
        diverged=failed,
    )


def lost_lock(settings: Settings, trained: Tally, tested: Tally) -> bool:
    """Whether a tracking detector does far worse in `tested` than at the end of its training."""
    if not (settings.track and trained.bits and tested.bits):
        return False
    rate = (trained + tested).ber
    deviation = math.sqrt(rate * (1 - rate) * (1 / trained.bits + 1 / tested.bits))
    return tested.ber - trained.ber > max(LOST_RISE, LOST_DEVIATIONS * deviation)


def diverged(settings: Settings, train: int, trained: Tally, tested: Tally) -> bool:
    """Whether the soft symbols are large and wrong, or the zeros that follow an overflow."""
    # Users who join later can swamp a sound detector.
    seen = tested if tested.bits and not settings.joining_users else trained
    if not settings.algorithm.adaptive or train <= 2 * settings.intervals[1]:
        return False
    if settings.cancels:  # Its output has no bias, so on a poor link it is large too.
        return False
    most = DIVERGED_POWER
    if settings.uplink and settings.algorithm.scheme == Scheme.SCE:
        most *= 10 ** (max((0, *settings.other_users_db)) / 10)  # It lets the others through.
    return seen.ber > DIVERGED_BER and not 0 < seen.energy <= most * seen.bits


def training_stages(run: Run, settings: Settings) -> list[int]:
    """The blocks of each part of the training. The last part is always the last window."""
    edges = learning_windows(run.train, settings)
    if not run.learning:
        del edges[1:-2]
    return np.diff(edges).tolist() or [0]


def sweep(
    algorithm: AlgorithmChoice | Iterable[AlgorithmChoice] = "da-rls",
    engine: str | Engine | Iterable[str | Engine] = "float",
    **settings: Any,
) -> list[Trial]:
    """A trial for each combination. Any argument, and any field of `Settings`, may be several.

    An algorithm is a name, a `Rule` or `Detector` subclass of your own, or "FILE.py:Class". Their
    parameters are given like settings, and each sweeps the algorithms that have it.

    >>> len(sweep(["da-rls", "da-cg"], snr_db=range(0, 12, 4), users=2))
    6
    """
    engines = [
        Engine(each) if isinstance(each, str) else each for each in several("engine", engine)
    ]
    axes = {canonical(name): several(canonical(name), value) for name, value in settings.items()}
    algorithms = [algorithm_of(each) for each in several("algorithm", algorithm)]
    check_names(algorithms, axes)
    trials: list[Trial] = []
    for chosen in algorithms:
        own = axes_of(chosen, axes)
        if not (chosen.cancels or chosen.is_own_detector):  # Its records must show no passes.
            own.pop("cancellation_passes", None)
        points = combinations(own)
        trials += [LinkTrial(point, each) for each in engines for point in points]
    return trials


def learning_windows(train: int, settings: Settings) -> list[int]:
    """The edges, in blocks, of the widening windows in which a learning curve is measured."""
    narrowest = math.ceil(WINDOW_SYMBOLS / settings.block_bits)
    edges = [0]
    while edges[-1] < train:
        edge = max(edges[-1] + narrowest, round(edges[-1] * WINDOW_GROWTH))
        edges.append(edge if edge + narrowest <= train else train)
    return edges


class Timeline:
    """A tally for each window between `edges`, from a draw's blocks in chunks of any size."""

    def __init__(self, edges: list[int]) -> None:
        self.tallies = [Tally()] * (len(edges) - 1)
        self._edges, self._block = np.array(edges), 0

    def add(self, soft: Real, sent: Int8) -> None:
        """Take in the next blocks, one in each row."""
        edges = np.clip(self._edges - self._block, 0, len(soft))
        for window in np.flatnonzero(np.diff(edges)):
            rows = slice(edges[window], edges[window + 1])
            self.tallies[window] += Tally.of(soft[rows], sent[rows])
        self._block += len(soft)
