"""The core's scoreboard: it writes steps, and takes the expected words from the bit-true model."""

import itertools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats, code_words, setting_words
from scfde.fixedpoint.tables import Words
from scfde.flow import framing, payloads
from scfde.model.arrays import Int8
from scfde.model.detector import Mode
from scfde.model.settings import Settings
from scfde.rtl.core.ports import SATURATION_BITS
from scfde.tb.benches.stimuli import Expectation, Step, Stimulus


@dataclass(frozen=True)
class Blocks:
    """Frames of converter words (chips × 2 each, of any length), their pilots and their modes."""

    frames: Sequence[Words] | Words
    pilots: Int8
    modes: Int8


@dataclass(frozen=True)
class Traffic:
    """The probability that each stream moves in a clock, and that a frame starts in lane 0.

    The output waits in the clocks of `blocked`. Descriptors come at multiples of their period.
    """

    chips: float = 0.8
    descriptors: float = 0.3
    symbols: float = 0.8
    padding: float = 0.25
    blocked: range = range(0)
    descriptor_period: int = 1
    reports: float = 0.5


FULL_RATE = Traffic(chips=1, descriptors=1, symbols=1, padding=0, reports=1)


class ModelRun(FixedDetector):
    """The model from one reset or restart to the next. It keeps its `inputs`, to be traced later.

    `pulsed` says that it began with a pulse on the core's `rst` or `restart`, and not at power-up.
    """

    def __init__(self, settings: Settings, formats: Formats, pulsed: bool) -> None:
        super().__init__(settings, formats)
        self.pulsed = pulsed
        self.inputs: list[tuple[Words, Int8, Int8, tuple[int, ...]] | Words] = []

    def detect_words(self, words: Words, pilots: Int8, modes: Int8) -> Words:
        self.inputs.append((words, pilots, modes, self.codes))
        return super().detect_words(words, pilots, modes)

    def load_weight_words(self, words: ArrayLike) -> None:
        self.inputs.append(np.asarray(words))
        super().load_weight_words(words)


class Scoreboard:
    """Collects the `steps` of one scenario. `rng` is the scenario's own generator."""

    def __init__(self, scenario: str, settings: Settings, formats: Formats, seed: int) -> None:
        self.scenario, self.settings, self.seed = scenario, settings, seed
        self.formats = checked_formats(settings, formats)
        self.rng = np.random.default_rng([seed, zlib.crc32(scenario.encode())])
        self.steps: list[Step] = []
        self.lanes = framing.chips_per_beat(settings)
        self._layouts = payloads.core_layouts(settings, self.formats)
        self._history: Words
        self._setup: list[dict[str, int]] = []
        self._covers: set[str] = set()
        self.runs: list[ModelRun] = []
        self._reset_model(settings, pulsed=False)

    def start(self, how: Literal["rst", "restart"] | None = "restart", **changes: Any) -> None:
        """Begin afresh, with other intervals, `iterations` or `mu_w` if they are given.

        `how` is the input to pulse, or None at power-up.
        """
        if "update_interval" in changes:
            changes = {"train_interval": None} | changes
        settings = Settings.from_dict(self.settings.to_dict() | changes)
        self._reset_model(settings, pulsed=how is not None)
        self.runs.append(self._model)
        words = setting_words(settings, self.formats)
        self._setup = [{how: 1, **words}, {how: 0}] if how else [words, words]
        # Once they have been read, the settings' ports must no longer matter.
        self._setup.append({name: word ^ 1 for name, word in words.items()})
        if settings.algorithm.has_preamble:
            self._setup[-1] |= code_words(settings.active_codes)
        self._covers = {f"update interval {settings.update_interval}"}
        if len(set(settings.intervals)) > 1:
            self._covers.add("another interval in training")
        if settings.algorithm.uses("iterations"):
            self._covers.add(f"{settings.iterations} iterations")
        if self.steps and self.steps[-1].abort_after is not None:
            self._covers.add("reset in mid-block" if how == "rst" else "restart in mid-block")

    @property
    def link_settings(self) -> Settings:
        """The settings of a link with the codes that the core is told."""
        codes = self._model.codes
        return replace(self.settings, codes=codes, users=len(codes), joining_users=0)

    def use_codes(self, codes: Sequence[int]) -> None:
        """Tell a core with a preamble other active codes, the wanted one first."""
        self._model.use_codes(codes)
        self._setup.append(code_words(codes))
        self._covers |= {f"{len(codes)} codes", f"code {codes[0]} wanted"}

    def send(self, blocks: Blocks, traffic: Traffic = Traffic()) -> None:
        """Stream `blocks` through, and expect their symbols and the count of saturations."""
        size, length = self.settings.block_bits, self.settings.frame_chips
        pilots, modes = blocks.pilots, blocks.modes
        stream, reported = self._join(blocks.frames, traffic.padding), len(self._model.reports)
        table = framing.symbol_table(self._model, stream, pilots, modes, self._history)
        misframed = stream.misframed(length)
        has_preamble = self.settings.algorithm.has_preamble
        self._cover(
            np.empty(0, np.int64) if has_preamble else np.where(misframed, Mode.FROZEN, modes)
        )
        descriptors = framing.descriptor_table(pilots, modes)
        sent = self._stimulus("orders", descriptors, traffic.descriptors)
        stimuli = [
            self._stimulus("chips", stream.beat_table(), traffic.chips),
            replace(sent, period=traffic.descriptor_period),
        ]
        first, width = self._blocks * size, self.settings.beat_bits
        label = "block {}, symbol {}" if self.settings.modulation.bits == 1 else "block {}, bit {}"
        symbols = self._expect("symbols", table, label=label, group=size, first=first, width=width)
        symbols = replace(symbols, probability=traffic.symbols, blocked=traffic.blocked)
        outputs = [symbols, Expectation("weight", [], [])]
        if has_preamble:
            reports = np.array(self._model.reports[reported:], np.int64)
            expected = self._expect("reports", reports, label="report {}", first=reported)
            outputs.append(replace(expected, probability=traffic.reports))
        self._add(stimuli, outputs, int(misframed.sum()))
        self._history = np.concatenate((self._history, stream.chips))[-length:]
        self._blocks += len(table)

    def interrupt(self, beats: int) -> None:
        """Abandon the last `send` after that many beats; `start` must follow."""
        self.steps[-1] = replace(self.steps[-1], abort_after=beats, covers=frozenset())

    def expect_no_stall(self) -> None:
        """Require the last `send` to take every beat at once."""
        self._amend("full rate", never_stalls=["chips"])

    def read_weights(self) -> None:
        """Read and compare every weight."""
        self._covers.add("weights read")
        requests, answers = self._access(self._random_weights(), write=False)
        self._add([requests], [answers, Expectation("symbols", [], [])])

    def read_weights_meanwhile(self, compare: bool) -> None:
        """Read the weights during the last `send`; their values are known only if it is frozen."""
        requests, answers = self._access(self._random_weights(), write=False)
        if not compare:
            answers = replace(answers, payloads=[None] * len(answers.payloads))
        stimuli = [*self.steps[-1].stimuli, replace(requests, probability=0.2)]
        symbols, _, *reports = self.steps[-1].expectations
        expectations = [symbols, answers, *reports]
        self._amend("weights read while blocks flow", stimuli=stimuli, expectations=expectations)

    def load_weights(self, weights: Words | None = None) -> None:
        """Load these weights, or random ones over the whole range, and expect the old ones back."""
        weights = self._random_weights() if weights is None else weights
        self._covers.add("weights loaded")
        requests, answers = self._access(weights, write=True)
        self._model.load_weight_words(weights)
        self._add([requests], [answers, Expectation("symbols", [], [])])

    def _reset_model(self, settings: Settings, pulsed: bool) -> None:
        self._model, self._blocks, self._due = ModelRun(settings, self.formats, pulsed), 0, 0
        self._history = np.zeros((settings.frame_chips, 2), dtype=np.int64)

    def _random_weights(self) -> Words:
        fmt, shape = self.formats.weight, self._model.weight_words.shape
        return self.rng.integers(fmt.smallest, fmt.largest, shape, endpoint=True)

    def _access(self, values: Words, write: bool) -> tuple[Stimulus, Expectation]:
        old, phases = self._model.weight_words, self.settings.spreading
        answers = self._expect("weight", old, label="bin {}, phase {}", group=phases)
        return self._stimulus("access", framing.access_table(values, write), 0.9), answers

    def _stimulus(self, port: str, table: Words, probability: float) -> Stimulus:
        return Stimulus(port, payloads.integers(self._layouts[port], table), probability)

    def _expect(self, port: str, table: Words, **naming: Any) -> Expectation:
        words = payloads.integers(self._layouts[port], table)
        return Expectation(port, words, list(payloads.fields(self._layouts[port])), **naming)

    def _join(self, frames: Sequence[Words] | Words, probability: float) -> framing.ChipStream:
        """Pad each frame with that `probability`, and the last one always, with noise."""
        fmt = self.formats["input"]

        def padding(index: int, spare: int) -> Words:
            final = index == len(frames) - 1
            padded = final or self.rng.random() < probability
            if spare and not final:
                self._covers.add("padded frame" if padded else "gapless frame")
            self._covers.add(f"end of frame in lane {self.lanes - 1 - spare}")
            return self.rng.integers(fmt.smallest, fmt.largest, (spare if padded else 0, 2))

        return framing.join_frames(frames, self.lanes, padding)

    def _cover(self, modes: Words) -> None:
        """Note the coverage points of the blocks that the model has just run in these modes."""
        names = [Mode(mode).name.lower() for mode in modes]
        self._covers |= {f"{a} then {b}" for a, b in itertools.pairwise(names)}
        for block, name in enumerate(names, self._blocks):
            self._covers.add(f"{name} {'on' if block == self._due else 'between'} update blocks")
            if block == self._due:
                data, pilots = self._model.settings.intervals
                self._due += pilots if name == "train" else data
        clipped = self._model.saturations_by_signal
        self._covers |= {f"{name} saturates" for name, count in clipped.items() if count}

    def _add(self, stimuli: list[Stimulus], outputs: list[Expectation], misframed: int = 0) -> None:
        final = {"saturations": self._model.saturations % (1 << SATURATION_BITS)}
        if self.settings.carrier_loop:
            final["frequency"] = self._model.frequency_word % (1 << self.formats["frequency"].width)
        step = Step(
            self.scenario,
            stimuli,
            outputs,
            setup=self._setup,
            until="idle",
            final_values=final,
            pulses={"misframed": misframed},
            covers=frozenset(self._covers),
        )
        self.steps.append(step)
        self._setup, self._covers = [], set()

    def _amend(self, point: str, **changes: Any) -> None:
        """Change the last step, which then also covers `point`."""
        self.steps[-1] = replace(self.steps[-1], covers=self.steps[-1].covers | {point}, **changes)
