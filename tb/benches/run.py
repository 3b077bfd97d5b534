"""Running a `Script` on a design: this starts the simulator, and gathers the driver's reports."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scfde.flow.builds import Design
from scfde.model.errors import CheckError
from scfde.tb.benches.stimuli import Mismatch, Script
from scfde.tb.runner import Bench, run_bench

Progress = Callable[[float, float], object]


@dataclass
class BenchResult:
    """The result of a script. `taken` has, for each step played, the payloads of each output.

    `seen` counts the coverage points that were hit, at the pins or by the steps' `covers`.
    """

    words_compared: int = 0
    mismatches: int = 0
    clocks: int = 0
    first: Mismatch | None = None
    seen: Counter[str] = field(default_factory=Counter)
    taken: list[Mapping[str, list[int]]] = field(default_factory=list)


def play(
    design: Design,
    script: Script,
    simulator: str = "verilator",
    progress: Progress = lambda done, total: None,
    **outputs: Path | None,
) -> BenchResult:
    """Play `script` under cocotb. A mismatch is part of the outcome, not an exception.

    `outputs` are the files `waves` and `coverage`, as for a `Bench`.
    """
    outcome = BenchResult()
    sizes = (sum(len(stimulus.payloads) for stimulus in step.stimuli) for step in script.steps)
    before = [0, *itertools.accumulate(sizes)]

    def listen(report: dict[str, Any]) -> None:
        if "progress" in report:
            progress(before[report["step"]] + report["progress"], before[-1])
            return
        outcome.words_compared += report["compared"]
        outcome.mismatches += report["mismatches"]
        outcome.clocks = report["clocks"]
        outcome.first = outcome.first or _mismatch(report)
        outcome.seen.update(report["seen"])
        outcome.seen.update(script.steps[report["step"]].covers)
        outcome.taken.append(report["taken"])

    try:
        run_bench(design, _bench(design, script, **outputs), simulator, listen)
    except CheckError:
        if outcome.first is None:
            raise
    return outcome


def play_variants(design: Design, script: Script, progress: Progress) -> list[Mismatch | None]:
    """The first mismatch of each of the script's variants, under Verilator."""
    firsts: list[Mismatch | None] = []

    def listen(report: dict[str, Any]) -> None:
        firsts.append(_mismatch(report))
        progress(len(firsts), len(script.variants))

    run_bench(design, _bench(design, script), "verilator", listen)
    return firsts


def _bench(design: Design, script: Script, **outputs: Any) -> Bench:
    ports = design.ports
    job = script, list(ports), [name for name in ports if ports[name].output]
    return Bench("scfde.tb.benches.driver", job, **outputs)


def _mismatch(report: dict[str, Any]) -> Mismatch | None:
    return Mismatch(**report["first"]) if report["first"] else None
