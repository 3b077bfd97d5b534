"""The job of the receiver's bench, and a run of it that counts the words that differ."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.tables import Words
from scfde.flow.beats import AxiJob, Beat, Vectors
from scfde.flow.builds import Design
from scfde.flow.builds.core import core_timing
from scfde.flow.export.reception import receiver_vectors
from scfde.flow.framing import chips_per_beat
from scfde.model.errors import CheckError
from scfde.rtl.axi.ports import USER_BITS
from scfde.rtl.axi.registers import register_map
from scfde.tb.axi.receptions import STREAMS, Receptions
from scfde.tb.benches.stimuli import Mismatch
from scfde.tb.runner import Bench, run_bench

BENCH = "scfde.tb.axi.receiver_cases"
OTHER_CARRIER = 0.75


def receiver_job(source: Receptions, formats: Formats, names: Iterable[str] = STREAMS) -> AxiJob:
    """The bench's job for these streams."""
    settings, runs = source.settings, {}
    for name in names:
        sender = copy(source)
        if name == "slips":  # So the register is seen to reach the loop.
            sender.settings = replace(settings, carrier_hz=OTHER_CARRIER * settings.carrier_hz)
        runs[name] = receiver_vectors(sender.settings, formats, sender.stream(name), sender.pilots)
    gaps = {"header": settings.packet_format.length(0) // chips_per_beat(settings)}
    registers = register_map(settings, formats, source.training)
    return AxiJob(registers, runs, gaps, [], core_timing(settings, formats).period, 0, 0)


@dataclass
class Played:
    """How many soft words and counters were compared and differed, and each run's soft words."""

    words_compared: int = 0
    mismatches: int = 0
    first: Mismatch | None = None
    soft: dict[str, Words] = field(default_factory=dict)

    def add(self, name: str, run: Vectors, heard: dict[str, Any], width: int, bits: int) -> None:
        """Compare what the bench reports of a run, whose beats have `width` words of `bits`."""
        beats = [Beat._make([*row[:-1], tuple(row[-1])]) for row in heard["symbols"]]
        pairs: list[tuple[str, str, object, object]] = [
            (f"beat {n}", "symbols", wanted, found)
            for n, (wanted, found) in enumerate(zip_longest(run.symbols, beats))
        ]
        pairs += [("", key, value, heard["counters"][key]) for key, value in run.counters.items()]
        self.words_compared += len(run.symbols) * width + len(run.counters)
        for place, signal, wanted, found in pairs:
            if wanted != found:
                self.mismatches += 1
                first = Mismatch(name, place, signal, str(wanted), str(found), heard["clock"])
                self.first = self.first or first
        words = np.array([beat.data >> n * bits for beat in beats for n in range(width)], object)
        self.soft[name] = ((words + (1 << bits - 1)) % (1 << bits)).astype(np.int64) - (
            1 << bits - 1
        )


def play_receptions(
    design: Design,
    job: AxiJob,
    simulator: str,
    progress: Callable[[float, float], object],
    waves: Path | None = None,
) -> Played:
    """Run the job's streams. A difference from the model is a result; other faults raise."""
    played, width = Played(), design.ports["m_axis_symbols_tuser"].width // USER_BITS
    bits = design.ports["m_axis_symbols_tdata"].width // width

    def heard(facts: dict[str, Any]) -> None:
        if "run" in facts:
            played.add(facts["run"], job.runs[facts["run"]], facts, width, bits)
            progress(len(played.soft), len(job.runs))

    try:
        run_bench(design, Bench(BENCH, job, "equals_the_model", waves=waves), simulator, heard)
    except CheckError:
        if not played.first:
            raise
    return played
