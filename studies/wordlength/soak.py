"""A long stress test of the bit-true detector, which must recover from every upset."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Formats
from scfde.model.arrays import Complex, Int8
from scfde.model.detector import Detector, Mode
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally
from scfde.studies.pool import Progress

BLOCKS, MAX_BLOCKS = 10**7, 10**10
TOLERANCE_DB = 0.1
CHUNK = 250
RECOVERY, MAX_RECOVERY = 20_000, 10**6
MEASURED = 2000
SHORTEST_UPSET = 2000
BLOCKS_PER_ROUND = 2_500_000


class Upset(NamedTuple):
    """A disturbance: a factor on the chips, one user at an SNR, or another channel."""

    gain: float = 1.0
    lone_snr_db: float | None = None
    moved: bool = False


UPSETS = {
    "none": Upset(),
    "silence": Upset(gain=0),
    "clipping": Upset(gain=1000),
    "change of channel": Upset(moved=True),
    "one user at 40 dB": Upset(lone_snr_db=40),
    "level +20 dB": Upset(gain=10),
    "level -20 dB": Upset(gain=0.1),
}


@dataclass(frozen=True)
class SoakPlan:
    """At least `blocks` in all. After each upset come `recovery` blocks of the plain link."""

    blocks: int = BLOCKS
    recovery: int = RECOVERY
    tolerance_db: float = TOLERANCE_DB
    seed: int = 0

    def __post_init__(self) -> None:
        if self.blocks > MAX_BLOCKS:
            raise InputError(
                f"a soak of {self.blocks:,} blocks is above the limit of {MAX_BLOCKS:,}, "
                "which takes days; lower --blocks"
            )
        if not 2 * MEASURED <= self.recovery <= MAX_RECOVERY:
            raise InputError(
                f"a recovery needs at least {2 * MEASURED} blocks and at most {MAX_RECOVERY:,}, "
                f"not {self.recovery:,}"
            )
        if not 0 <= self.tolerance_db < np.inf:
            raise InputError(f"the tolerance must be 0 dB or more, not {self.tolerance_db}")

    @property
    def rounds(self) -> int:
        """How often each upset comes, each time on another channel."""
        return max(self.blocks // BLOCKS_PER_ROUND, 1)

    @property
    def upset(self) -> int:
        """The blocks that an upset lasts."""
        return max(-(-self.blocks // (self.rounds * len(UPSETS))) - self.recovery, SHORTEST_UPSET)

    @property
    def total(self) -> int:
        """The blocks of the whole run."""
        return self.rounds * len(UPSETS) * (self.upset + self.recovery)


@dataclass(frozen=True)
class Episode:
    """An upset and the recovery from it.

    `loss_db` is float's output SINR minus fixed point's over the recovery's last `MEASURED` blocks.
    `recovered_after` counts the blocks until it stayed within the tolerance; None if it did not.
    """

    upset: str
    mode: str
    first_block: int
    saturations: int
    sinr_db: float
    loss_db: float
    recovered_after: int | None


def soak(
    settings: Settings,
    formats: Formats | None = None,
    plan: SoakPlan | None = None,
    progress: Progress | None = None,
) -> Iterator[Episode]:
    """Take one detector, never restarted, through every upset, and back to the link of `settings`.

    It has pilots during the upsets of even rounds, and follows its own decisions in odd ones. The
    reference is a floating-point detector that starts afresh on each recovery, since float may
    not survive the upset: DA-LMS overflows at +20 dB.

    With a preamble, each chunk with pilots is a packet on a channel of its own, and the others go
    on with the packet before them.
    """
    plan = plan or SoakPlan()
    if settings.algorithm.has_preamble and 2 * settings.preamble_frames > CHUNK:
        raise InputError(f"a soak's packets have {CHUNK} blocks; give a preamble of at most half")
    detector = FixedDetector(settings, formats)

    def chunks(link: Link, blocks: int) -> Iterator[tuple[Complex, Int8]]:
        link.position = detector.blocks
        for done in range(0, blocks, CHUNK):
            if settings.algorithm.has_preamble:
                link = Link(link.settings, plan.seed, detector.blocks)
            yield link.send(min(CHUNK, blocks - done))
            if progress:
                progress(detector.blocks, plan.total)

    for round_ in range(plan.rounds):
        nominal = Link(settings, plan.seed, 2 * round_)
        mode = Mode.TRACK if round_ % 2 else Mode.TRAIN
        for name, upset in UPSETS.items():
            first, earlier, disturbed = detector.blocks, detector.saturations, settings
            if upset.lone_snr_db is not None:
                disturbed = replace(settings, users=1, snr_db=upset.lone_snr_db)
            link = Link(disturbed, plan.seed, 2 * round_ + upset.moved)
            for chips, symbols in chunks(link, plan.upset):
                if mode == Mode.TRAIN:
                    _trained(detector, chips * upset.gain, symbols)
                else:
                    detector.process(chips * upset.gain, None, np.full(len(chips), mode))
            saturations = detector.saturations - earlier
            recovery = _recover(detector, chunks(nominal, plan.recovery), plan.tolerance_db)
            yield Episode(name, mode.name.lower(), first, saturations, *recovery)


def _trained(detector: Detector, chips: Complex, symbols: Int8) -> Tally:
    """Train on all these blocks, or on their preamble, and count those that give symbols."""
    settings = detector.settings
    if not settings.algorithm.has_preamble:
        return Tally.of(detector.process(chips, symbols), symbols)
    frames = settings.preamble_frames
    return Tally.of(detector.process(chips, symbols[:frames])[frames:], symbols[frames:])


def _recover(
    detector: FixedDetector, chunks: Iterator[tuple[Complex, Int8]], tolerance_db: float
) -> tuple[float, float, int | None]:
    """The SINR at the end, its loss, and when the loss had come within the tolerance."""
    detectors = detector, open_detector(detector.settings)
    tallies = [[_trained(each, chips, symbols) for each in detectors] for chips, symbols in chunks]
    after: int | None = 0
    for start in range(len(tallies) - MEASURED // CHUNK + 1):
        window = zip(*tallies[start : start + MEASURED // CHUNK], strict=True)
        fixed, reference = (sum(column, Tally()).sinr_db for column in window)
        if reference - fixed > tolerance_db:
            after = None
        elif after is None:
            after = start * CHUNK
    return fixed, reference - fixed, after
