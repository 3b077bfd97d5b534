"""The AXI tests, and a long run, on the ECP5 netlist that goes to nextpnr, replication included.

This finds faults of synthesis and replication, and Verilog that Yosys reads otherwise than a
simulator does. It has two states, takes an undefined constant as 0, and bypasses the shift
registers around a wide core. Packing, placement, routing and timing are not checked.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from scfde.fixedpoint.formats import Formats
from scfde.flow.beats import AxiJob, Vectors
from scfde.flow.export import axi_design
from scfde.flow.export.design import training_blocks
from scfde.flow.export.vectors import AxiRun, make_vectors
from scfde.flow.synth import Target
from scfde.flow.synth.floorplan import BLOCK_RAM, MULTIPLIER
from scfde.model.errors import InputError
from scfde.model.settings import Settings, with_training
from scfde.tb.axi.suite import axi_bench, run_tests
from scfde.tb.netlist.cells import netlist_design

BLOCKS = range(10, 10_001)
OVERDRIVE = 6  # the GAIN of 8 times, at which half the chips clip


@dataclass(frozen=True)
class NetlistResult:
    """What was simulated. The last three count the long run, in which every block adapts,
    or all runs of a receiver with a front end.
    """

    cells: int
    multipliers: int
    block_rams: int
    copies: int
    tests: int
    symbols: int
    clipped: int
    saturations: int


def check_netlist(
    settings: Settings,
    formats: Formats,
    *,
    training: int | None = None,
    seed: int = 0,
    blocks: int = 200,
    progress: Callable[[float, float], object] = lambda done, total: None,
) -> NetlistResult:
    """Hold the netlist that `scfde synth` routes with this `seed` to the bit-true model.

    The long run trains on half of its `blocks` and tracks in the rest. A tenth of each half is
    clipped. Raises CheckError if a word differs.
    """
    if blocks not in BLOCKS:
        raise InputError(f"the long run has {BLOCKS[0]} to {BLOCKS[-1]} blocks, not {blocks}")
    training = training_blocks(settings, training)
    settings = with_training(settings, training)
    design = axi_design(settings, formats, training=training)
    netlist, counts = netlist_design(design, Target(seed=seed), "aclk")
    bench = axi_bench(settings, formats, training)
    job: AxiJob = bench.job  # type: ignore[assignment]
    counted = list(job.runs.values())
    if not settings.front_end:  # The receiver's own runs are long, and clip.
        counted = [_long_run(settings, formats, training, blocks)]
        bench = replace(bench, job=replace(job, runs=job.runs | {"long": counted[0]}))
    tests = run_tests(netlist, bench, listener=lambda done: progress(done["number"], done["of"]))
    copies = counts.pop("copies")
    return NetlistResult(
        cells=counts.total() - counts["$scopeinfo"],
        multipliers=counts[MULTIPLIER],
        block_rams=counts[BLOCK_RAM],
        copies=copies,
        tests=len(tests),
        symbols=sum(len(run.symbols) for run in counted) * settings.symbols_per_clock,
        clipped=sum(run.counters.get("CLIPPED", 0) for run in counted),
        saturations=sum(run.counters["SATURATIONS"] for run in counted),
    )


def _long_run(settings: Settings, formats: Formats, training: int, blocks: int) -> Vectors:
    half, bursts = blocks // 2, (blocks // 4, 3 * blocks // 4)
    changes = {start: {"GAIN": OVERDRIVE} for start in bursts}
    changes |= {start + max(blocks // 20, 1): {"GAIN": 0} for start in bursts}
    eager = replace(settings, update_interval=1, train_interval=None)
    run = AxiRun(blocks=blocks, training=half, changes=changes)
    if settings.algorithm.has_preamble:
        later = {training + block: change for block, change in changes.items()}
        run = AxiRun(blocks=training + blocks, training=training, changes=later)
    return make_vectors(eager, formats, run)
