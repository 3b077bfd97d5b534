"""The RTL against the bit-true model under cocotb, and three BERs side by side."""

import itertools
import os
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from scfde.fixedpoint.formats import Formats
from scfde.flow import payloads
from scfde.flow.beats import AxiJob
from scfde.flow.builds import Design, core_design
from scfde.flow.builds.core import watched_core
from scfde.flow.export import axi_design
from scfde.model.arrays import Int8, Real
from scfde.model.errors import unknown
from scfde.model.io.files import atomic, write_text
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally
from scfde.rtl.core.ports import symbol_beat
from scfde.studies.engines import Engine
from scfde.studies.io.documents import document, soft_histogram
from scfde.studies.pool import Progress
from scfde.tb.axi.receiver_suite import Played, play_receptions, receiver_job
from scfde.tb.axi.receptions import BAD_STREAMS, STREAMS, Receptions
from scfde.tb.benches.casts import WrongCast, first_wrong_cast, view
from scfde.tb.benches.core import ALL_SCENARIOS, LINK, Workload, core_script, model_runs
from scfde.tb.benches.run import BenchResult, play
from scfde.tb.benches.stimuli import Mismatch, Script

# Icarus is about thirty times slower.
WORKLOADS = {
    "verilator": Workload(train=200, test=800, depth=4),
    "icarus": Workload(train=6, test=6, depth=1, scenarios=("power-up", "tour", LINK)),
}
RECEPTIONS = {
    "verilator": Workload(
        train=50, test=200, depth=1, scenarios=(LINK, *BAD_STREAMS), known=STREAMS
    ),
    "icarus": Workload(train=2, test=2, depth=1, scenarios=(LINK,), known=STREAMS),
}
CURVE_POINTS = 16


@dataclass(frozen=True)
class Case:
    """One core under one simulator. `waves` names a VCD file to write.

    A view for GTKWave goes beside it, with the suffix `.gtkw`.
    """

    settings: Settings
    simulator: str
    formats: Formats
    workload: Workload
    waves: Path | None = None


@dataclass(frozen=True)
class Comparison:
    """The result of a case.

    `tallies` counts the link's test blocks for the engines float, fixed and rtl, on the same
    chips. `learning` and `histograms` are entries of a result document. With waveforms, a
    mismatch is traced to the `first_cast` that differs, if any does.
    """

    case: Case
    words_compared: int
    mismatches: int
    first: Mismatch | None
    first_cast: WrongCast | None
    tallies: dict[str, Tally] = field(default_factory=dict)
    learning: list[dict[str, Any]] = field(default_factory=list)
    histograms: list[dict[str, Any]] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        """The case as one flat row."""
        row = {
            "algorithm": self.case.settings.algorithm,
            "symbols_per_clock": self.case.settings.symbols_per_clock,
            "front_end": self.case.settings.front_end,
            "simulator": self.case.simulator,
            "words_compared": self.words_compared,
            "mismatches": self.mismatches,
            "train": self.case.workload.training(self.case.settings) if self.tallies else 0,
            "bits": self.tallies["float"].bits if self.tallies else 0,
        }
        row |= {f"ber_{engine}": tally.ber for engine, tally in self.tallies.items()}
        firsts = {"first_mismatch": self.first, "first_wrong_cast": self.first_cast}
        return row | {name: str(first) for name, first in firsts.items() if first}


def compare(
    cases: Sequence[Case], workers: int | None = None, progress: Progress | None = None
) -> list[Comparison]:
    """Run the cases, `workers` simulators at a time. A mismatch is a result, not an exception."""
    scripts = [_script(case) for case in cases]
    shares, stopped = [0.0] * len(cases), threading.Event()

    def run(index: int, design: Design) -> BenchResult | Played:
        def advance(done: float, total: float) -> None:
            if stopped.is_set():
                raise CancelledError
            shares[index] = done / total
            if progress:
                progress(sum(shares), len(shares))

        simulator, script = cases[index].simulator, scripts[index]
        if isinstance(script, Script):
            return play(design, script, simulator, advance, waves=waves[index])
        return play_receptions(design, script, simulator, advance, waves[index])

    pool = ThreadPoolExecutor(workers or os.cpu_count())
    with ExitStack() as stack:
        waves = [case.waves and stack.enter_context(atomic(case.waves)) for case in cases]
        stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(stopped.set)  # After an error or a signal, this ends the simulators.
        # One core is elaborated here while the simulators of the one before are at work.
        runs = [pool.submit(run, index, _design(case)) for index, case in enumerate(cases)]
        outcomes = [run.result() for run in runs]
    return list(map(_comparison, cases, scripts, outcomes))


def _script(case: Case) -> Script | AxiJob:
    settings, work = case.settings, case.workload
    if not settings.front_end:
        return core_script(settings, case.formats, work)
    source = Receptions(settings, work.training(settings), work.seed, work.test)
    return receiver_job(source, case.formats, work.scenarios)


def _design(case: Case) -> Design:
    if case.settings.front_end:
        return axi_design(
            case.settings, case.formats, training=case.workload.training(case.settings)
        )
    return core_design(case.settings, case.formats)


def workload(simulator: str, front_end: bool = False, **changes: Any) -> Workload:
    """The simulator's usual workload with `changes`; the scenario "all" stands for every one."""
    if simulator not in WORKLOADS:
        raise unknown("simulator", simulator, WORKLOADS)
    if "all" in changes.get("scenarios", ()):
        changes["scenarios"] = STREAMS if front_end else ALL_SCENARIOS
    return replace((RECEPTIONS if front_end else WORKLOADS)[simulator], **changes)


def sim_document(results: Sequence[Comparison]) -> dict[str, Any]:
    """The results as a document. Curves and histograms are those of each core's longest run."""
    longest: dict[str, Comparison] = {}
    for result in sorted(results, key=lambda result: result.record()["bits"]):
        if result.learning or result.case.settings.algorithm not in longest:
            longest[result.case.settings.algorithm] = result
    cores = [longest[name] for name in dict.fromkeys(r.case.settings.algorithm for r in results)]
    first = results[0].case
    return document(
        "sim",
        settings=first.settings.to_dict()
        | {"algorithm": list(longest), "codes": first.settings.active_codes},
        seed=first.workload.seed,
        records=[result.record() for result in results],
        learning=[curve for core in cores for curve in core.learning if curve["blocks"]],
        histograms=[histogram for core in cores for histogram in core.histograms],
        formats=[core.case.formats for core in cores],
    )


def _comparison(case: Case, script: Script | AxiJob, outcome: BenchResult | Played) -> Comparison:
    if isinstance(outcome, Played) or isinstance(script, AxiJob):
        return _reception(case, cast(Played, outcome))
    wrong = _view_waves(case, case.waves, outcome.first) if case.waves else None
    result = Comparison(case, outcome.words_compared, outcome.mismatches, outcome.first, wrong)
    settings, formats = case.settings, case.formats
    work = replace(case.workload, train=case.workload.training(settings))
    played = zip(script.steps, outcome.taken, strict=False)
    words = next((taken["symbols"] for step, taken in played if step.scenario == LINK), [])
    if len(words) * settings.beat_bits < (work.train + work.test) * settings.block_bits:
        return result
    chips, symbols = Link(settings, work.seed).send(work.train + work.test)
    soft = {
        name: Engine(name, formats).open(settings).process(chips, symbols[: work.train])
        for name in ("float", "fixed")
    }
    fields = list(payloads.fields(symbol_beat(settings, formats)))
    softs = [part.decode(beat) for beat in words for part in fields if part.name.endswith("soft")]
    soft["rtl"] = np.reshape(softs, symbols.shape) * formats["soft"].lsb
    for engine, values in soft.items():
        label, test = f"{settings.algorithm}, {engine}", slice(work.train, None)
        result.tallies[engine] = Tally.of(values[test], symbols[test])
        result.learning.append({"label": label, **_curve(values[: work.train], symbols)})
        result.histograms.append(soft_histogram(label, values[test]))
    return result


def _reception(case: Case, outcome: Played) -> Comparison:
    """The BERs are those of the link's packet, if every engine has received it whole."""
    result = Comparison(case, outcome.words_compared, outcome.mismatches, outcome.first, None)
    settings, work = case.settings, case.workload
    source = Receptions(settings, work.training(settings), work.seed, work.test)
    packet, samples = source.first_arrival, source.link()
    soft = {"rtl": outcome.soft.get(LINK, np.zeros(0)) * case.formats["soft"].lsb}
    for engine in ("float", "fixed"):
        receiver = Engine(engine, case.formats).open_receiver(settings, source.pilots)
        packets = receiver.receive(samples) + receiver.finish()
        soft[engine] = packets[0].soft.ravel() if packets else np.zeros(0)
    sent = packet.transmitter.payload.ravel()
    if all(len(values) >= len(sent) for values in soft.values()):
        for engine in ("float", "fixed", "rtl"):
            result.tallies[engine] = Tally.of(soft[engine][-len(sent) :], sent)
    return result


def _view_waves(case: Case, waves: Path, first: Mismatch | None) -> WrongCast | None:
    """Write the view of the waveforms, and seek the cause of a mismatch in them."""
    design, casts = watched_core(case.settings, case.formats)
    wrong = None
    if first:
        runs = model_runs(case.settings, case.formats, case.workload)
        wrong = first_wrong_cast(waves, casts, runs, first.clock + 1)
    text = view(waves, design.name, casts, (wrong.path, wrong.clock) if wrong else None)
    write_text(waves.with_suffix(".gtkw"), text)
    return wrong


def _curve(soft: Real, symbols: Int8) -> dict[str, list[float]]:
    """The SINR of the a-priori outputs in training, over windows that grow with time."""
    if len(soft) < 2:
        return {"blocks": [], "sinr_db": []}
    edges = np.unique(np.rint(np.linspace(1, len(soft) ** 0.5, CURVE_POINTS) ** 2).astype(int))
    windows = [slice(a, b) for a, b in itertools.pairwise(edges)]
    # Until the first update applies, the output is zero and has no SINR.
    windows = [window for window in windows if soft[window].any()]
    return {
        "blocks": [(window.start + window.stop - 1) / 2 for window in windows],
        "sinr_db": [Tally.of(soft[window], symbols[window]).sinr_db for window in windows],
    }
