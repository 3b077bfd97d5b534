"""The bench of the whole core."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from scfde.fixedpoint.detector import quantize
from scfde.fixedpoint.formats import Formats
from scfde.flow.builds.core import core_timing
from scfde.model.detector import schedule
from scfde.model.errors import InputError, unknown
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.tb.benches import packet_scenarios
from scfde.tb.benches.scenarios import SCENARIOS
from scfde.tb.benches.scoreboard import Blocks, ModelRun, Scoreboard
from scfde.tb.benches.stimuli import Script
from scfde.tb.harness import timeout_clocks

LINK = "link"
ALL_SCENARIOS = (*SCENARIOS, LINK)
# A script is held in memory whole.
MAX_CHIPS = 30_000_000


@dataclass(frozen=True)
class Workload:
    """Which scenarios to play, and how long they are.

    The scenario "link" sends `train` and then `test` blocks of the settings' own link, under
    random stalls; `depth` scales the others. A detector with a preamble trains on that instead.
    Behind a front end, other scenarios are `known`.
    """

    train: int = 8
    test: int = 8
    depth: int = 2
    scenarios: Sequence[str] = ALL_SCENARIOS
    seed: int = 0
    known: Sequence[str] = ALL_SCENARIOS

    def __post_init__(self) -> None:
        for name in self.scenarios:
            if name not in self.known:
                raise unknown("scenario", name, self.known)

    def training(self, settings: Settings) -> int:
        """The blocks on which the scenario "link" trains this core."""
        return settings.preamble_frames if settings.algorithm.has_preamble else self.train


def core_script(settings: Settings, formats: Formats, work: Workload) -> Script:
    """The script of these scenarios for `core_design(settings, formats)`."""
    steps = [step for sb in _scoreboards(settings, formats, work) for step in sb.steps]
    # The late block descriptors of "sparse" and late reports of "blocked" need a longer timeout.
    late = 30 * core_timing(settings, formats).update if settings.algorithm.has_preamble else 0
    return Script(steps, timeout_clocks(settings) + 100 * settings.block_size + late, work.seed)


def model_runs(settings: Settings, formats: Formats, work: Workload) -> list[ModelRun]:
    """What the model was given for that script, from each reset or restart to the next."""
    return [run for sb in _scoreboards(settings, formats, work) for run in sb.runs]


def _scoreboards(settings: Settings, formats: Formats, work: Workload) -> Iterator[Scoreboard]:
    if (work.train + work.test) * settings.frame_chips > MAX_CHIPS:
        most = MAX_CHIPS // settings.frame_chips
        raise InputError(
            f"cocotb's limit is {most:,} blocks; for more, use `scfde ber --engine rtl`"
        )
    for name in (name for name in ALL_SCENARIOS if name in work.scenarios):
        sb = Scoreboard(name, settings, formats, work.seed)
        if name == LINK:
            _link(sb, work)
        elif settings.algorithm.has_preamble:
            packet_scenarios.SCENARIOS[name](sb, work.depth)
        else:
            SCENARIOS[name](sb, work.depth)
        if sb.steps[-1].stimuli[0].port != "access":
            sb.read_weights()
        yield sb


def _link(sb: Scoreboard, work: Workload) -> None:
    train = work.training(sb.settings)
    chips, symbols = Link(sb.settings, work.seed).send(train + work.test)
    pilots, modes = schedule(sb.settings, len(chips), symbols[:train], None)
    sb.start()
    sb.send(Blocks(quantize(chips, sb.formats), pilots, modes))
