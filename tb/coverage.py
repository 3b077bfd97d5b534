"""How much of the core its bench exercises: line, toggle and functional coverage."""

import itertools
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import MAX_ITERATIONS, checked_formats
from scfde.fixedpoint.trainers import signals_of
from scfde.flow.builds import Design, core_design
from scfde.flow.export import axi_design
from scfde.flow.framing import chips_per_beat
from scfde.model.detector import Mode
from scfde.model.errors import CheckError, InputError
from scfde.model.settings import Settings
from scfde.tb.axi.suite import axi_bench, run_tests
from scfde.tb.benches.core import Workload, core_script
from scfde.tb.benches.run import play

LINE_GOAL = 0.95
WORK = Workload(train=50, test=10, depth=4)
# Wires only repeat or combine these, often with padding that cannot toggle.
_WATCHED = re.compile(r"  (?:input|output|reg) [^=;]*\w(?: = .*)?;")


@dataclass(frozen=True)
class Share:
    """How many of `total` points were reached, and the names of the others."""

    total: int
    missed: list[str]

    @property
    def reached(self) -> float:
        """From 0 to 1."""
        return 1 - len(self.missed) / self.total if self.total else 0.0


@dataclass(frozen=True)
class Coverage:
    """The three kinds of coverage.

    `lines` counts the lines and branches of the Verilog, `toggles` the rise and the fall of each
    bit of its ports and registers, and `functions` the `functional_points`.
    """

    lines: Share
    toggles: Share
    functions: Share

    @property
    def passed(self) -> bool:
        """Whether the goals are met: 95 % of the lines, and every functional point."""
        return self.lines.reached >= LINE_GOAL and not self.functions.missed


def measure(settings: Settings, formats: Formats, work: Workload = WORK) -> Coverage:
    """Run the core's bench under Verilator with counters in the design.

    Good formats leave most casts no way to saturate, so functional coverage also counts a second
    core, whose formats are `narrowed`.
    """
    if settings.front_end:
        return _measure_front_end(settings, formats)
    design = _without_wake_ups(core_design(settings, formats))
    with tempfile.TemporaryDirectory(prefix="scfde-") as scratch:
        counts = Path(scratch, "coverage.dat")
        script = core_script(settings, formats, work)
        outcomes = [play(design, script, coverage=counts)]
        lines, toggles = read_counts(counts.read_text(encoding="utf-8"), design)
    tight = narrowed(settings, formats)
    outcomes.append(play(core_design(settings, tight), core_script(settings, tight, work)))
    seen: Counter[str] = Counter()
    for outcome in outcomes:
        if outcome.first:
            raise CheckError(f"{settings.algorithm} differs from the model {outcome.first}")
        seen += outcome.seen
    wanted = list(functional_points(settings))
    return Coverage(lines, toggles, Share(len(wanted), [name for name in wanted if not seen[name]]))


def _measure_front_end(settings: Settings, formats: Formats) -> Coverage:
    """The front end's share of the receiver's bench, whose tests are the functional points."""
    training = settings.preamble_frames
    design = _without_wake_ups(axi_design(settings, formats, training=training))
    with tempfile.TemporaryDirectory(prefix="scfde-") as scratch:
        counts = Path(scratch, "coverage.dat")
        tests = run_tests(design, replace(axi_bench(settings, formats, training), coverage=counts))
        lines, toggles = read_counts(counts.read_text(encoding="utf-8"), design, "front_end")
    return Coverage(lines, toggles, Share(len(tests), []))


def _without_wake_ups(design: Design) -> Design:
    """These empty statements only wake Icarus up."""
    return replace(design, verilog=design.verilog.replace("if (wake_up_) begin end", ""))


def functional_points(settings: Settings) -> Iterator[str]:
    """The functional coverage points, by their names in `BenchResult.seen`."""
    if settings.algorithm.has_preamble:
        yield from (f"{count + 1} codes" for count in range(settings.spreading))
        yield from (f"code {code} wanted" for code in range(settings.spreading))
        yield "reports wait"
    else:
        modes = [mode.name.lower() for mode in Mode]
        yield from (f"{a} then {b}" for a, b in itertools.product(modes, modes))
        yield from (f"{mode} {when} update blocks" for mode in modes for when in ("on", "between"))
        yield from (f"update interval {interval}" for interval in (1, 2, 8))
        yield from ("another interval in training", "weights loaded")
    if settings.algorithm.uses("iterations"):
        yield from (f"{count} iterations" for count in range(1, MAX_ITERATIONS + 1))
    yield from ("chips pause", "chips wait", "orders pause", "orders wait", "symbols wait")
    yield from ("full rate", "reset in mid-block", "restart in mid-block", "misframed")
    yield from ("weights read", "weights read while blocks flow", "access wait")
    if settings.frame_chips % chips_per_beat(settings):
        yield from ("padded frame", "gapless frame")
    if settings.prefix % 2:
        yield from (f"end of frame in lane {n}" for n in range(chips_per_beat(settings)))
    yield from (f"{name} saturates" for name in _casts(settings))


def narrowed(settings: Settings, formats: Formats) -> Formats:
    """`formats` with so few integer bits that the bench makes every cast saturate.

    The bit-true model finds them: each cast that does not saturate yet loses its top bit, until all
    do or the rest can lose no more.
    """
    # The scenario "full-rate" would elaborate a core for every candidate.
    work = replace(WORK, scenarios=[name for name in WORK.scenarios if name != "full-rate"])
    previous, formats = None, checked_formats(settings, formats)
    while formats != previous:
        previous, steps = formats, core_script(settings, formats, work).steps
        for name in _casts(settings):
            if not any(f"{name} saturates" in step.covers for step in steps):
                with suppress(InputError):
                    shorter = replace(formats[name], width=formats[name].width - 1)
                    formats = checked_formats(settings, formats.replace(**{name: shorter}))
    return formats


def _casts(settings: Settings) -> list[str]:
    signals = signals_of(settings.algorithm, settings.carrier_loop)
    return [name for name, s in signals.items() if not (s.is_table or s.is_input)]


def read_counts(text: str, design: Design, part: str = "") -> tuple[Share, Share]:
    """Line and toggle coverage from a Verilator coverage file, of modules named with `part`."""
    source = design.verilog.splitlines()
    lines: dict[str, bool] = {}
    toggles: dict[str, bool] = {}
    for keys, count in re.findall(r"^C '(.*)' (\d+)$", text, re.MULTILINE):
        point = dict(entry.split("\x02", 1) for entry in keys.split("\x01")[1:])
        kind, _, module = point["page"].partition("/")
        name = point["o"]
        if part not in module:
            continue
        if kind != "v_toggle":
            line = source[int(point["l"]) - 1].strip()
            where = f"{module} line {point['l']} ({name}): {line}"
            lines[where] = lines.get(where, False) or count != "0"
        elif _WATCHED.match(source[int(point["l"]) - 1]):
            toggles[f"{module} {name}"] = count != "0"
    return _share(lines), _share(toggles)


def _share(points: dict[str, bool]) -> Share:
    return Share(len(points), [name for name, reached in points.items() if not reached])
