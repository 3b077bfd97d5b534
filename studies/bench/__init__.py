"""The speed and memory figures, each against a baseline measured in the same run.

The job is DA-RLS at the paper's size, adapting on every block.
"""

import itertools
import math
import multiprocessing
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numba
from threadpoolctl import threadpool_limits

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.tables import Words
from scfde.model.errors import CheckError, ScfdeWarning, ToolError
from scfde.model.jit import words
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally
from scfde.studies.bench.baselines import DenseRls, NumpyLink, OwnLms, batched_errors
from scfde.studies.ber import Plan, run_study, sweep
from scfde.studies.ber.trials import AlgorithmChoice
from scfde.studies.engines import Engine
from scfde.studies.pool import Pool, cores

JOB = Settings(track=True)
TRAIN = 500
REPEATS = 3
BATCHES = (16, 50)
COMMAND = (sys.executable, "-c", "import sys, scfde.scripts.main as m; sys.exit(m.main())")
# How each instruction set adds vectors of 64-bit words.
ADDITIONS = {
    "AVX-512": r"vpaddq.*zmm",
    "AVX2": r"vpaddq.*ymm",
    "AVX": r"vpaddq.*xmm",
    "SSE2": r"paddq.*xmm",
    "NEON": r"add.*\.2d",
}
_seeds = itertools.count(1)  # A new seed each time, so that no run finds its channels drawn.


@dataclass(frozen=True)
class Figure:
    """A measured `value` and its `baseline`, in `unit`.

    `ratio` should be at least `least` and at most `most`. Without a baseline, the value should.
    """

    name: str
    unit: str
    value: float
    baseline: float | None = None
    ratio: float | None = None
    least: float | None = None
    most: float | None = None

    @property
    def met(self) -> bool | None:
        """Whether the figure reaches its aim, if it has one."""
        if self.least is None and self.most is None:
            return None
        compared = self.value if self.ratio is None else self.ratio
        return (self.least or 0) <= compared <= (math.inf if self.most is None else self.most)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"met": self.met}


def measure(part: str, scale: float = 1.0) -> list[Figure]:
    """The figures of one of `PARTS`. `scale` multiplies the amount of work."""
    # Timing a few draws is no study, so advice on its statistics does not apply.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ScfdeWarning):
        return list(PARTS[part](lambda count: max(1, round(count * scale))))


def instruction_set() -> str:
    """The vector instructions that the kernels use here, as the assembly of a small one shows."""

    def add(rows: Words) -> None:
        words.store(rows, (0, 0), words.load_real(rows, (0, 0)) + words.load_real(rows, (1, 0)))

    compiled: Any = numba.njit("void(int64[:, ::1])")(add)
    (assembly,) = compiled.inspect_asm().values()
    found = (name for name, addition in ADDITIONS.items() if re.search(addition, assembly))
    return next(found, "no known vector instructions")


Sized = Callable[[int], int]
# A function of realisations and blocks, and those two numbers.
Job = tuple[Callable[[int, int], None], int, int]


def _fastest(jobs: dict[str, Job]) -> dict[str, float]:
    """The least CPU time of each job, in µs per block."""
    for work, *_ in jobs.values():
        work(1, 1)
    fastest = dict.fromkeys(jobs, math.inf)
    # The jobs take turns, so that a slow period of the machine affects all alike.
    for _, (name, (work, realizations, length)) in itertools.product(range(REPEATS), jobs.items()):
        began = time.process_time()
        work(realizations, length)
        microseconds = 1e6 * (time.process_time() - began) / (realizations * 2 * length)
        fastest[name] = min(fastest[name], microseconds)
    return fastest


def _engines(sized: Sized) -> Iterator[Figure]:
    """CPU time per block, on one core, with channels, data, noise and counting."""
    blocks, dense_blocks, channels = sized(TRAIN), sized(100), sized(100)
    jobs: dict[str, Job] = {
        "dense": (partial(_study, DenseRls, "float"), 1, dense_blocks),
        "float": (partial(_study, "da-rls", "float"), channels, blocks),
        "fixed": (partial(_study, "da-rls", "fixed"), channels, blocks),
    }
    kinds: list[type[Link | NumpyLink]] = [NumpyLink, Link]
    for kind, links in itertools.product(kinds, BATCHES):
        jobs[f"{kind.__name__} {links}"] = (partial(_batched, kind), sized(links), blocks)
    fastest = _fastest(jobs)
    numpy, hybrid = (min(fastest[f"{kind} {n}"] for n in BATCHES) for kind in ("NumpyLink", "Link"))
    for engine, against, baseline, aim in (
        ("float", "the dense matrices", fastest["dense"], 350),
        ("float", "batched NumPy", numpy, 3),
        ("float", "batched NumPy fed by our link", hybrid, None),
        ("fixed", "the dense matrices", fastest["dense"], 200),
    ):
        yield _faster(
            f"`{engine}` against {against}", "µs per block", fastest[engine], baseline, aim
        )


def _own(sized: Sized) -> Iterator[Figure]:
    """CPU time per block of DA-LMS as a user's rule, against the built-in one."""
    blocks, channels = sized(TRAIN), sized(100)
    for engine, aim in (("fixed", 3), ("float", None)):
        runner = Engine(engine, Formats.default("da-lms"))
        jobs: dict[str, Job] = {
            "own": (partial(_study, OwnLms, runner), channels, blocks),
            "built in": (partial(_study, "da-lms", runner), channels, blocks),
        }
        own, built_in = _fastest(jobs).values()
        name = f"time of a user's LMS on `{engine}`"
        yield Figure(name, "µs per block", own, built_in, own / built_in, most=aim)


def _rtl(sized: Sized) -> Iterator[Figure]:
    """Clocks per CPU-second of the same core under Verilator, builds and start-up left out."""
    from scfde.flow.builds import core_design
    from scfde.tb.benches.core import LINK, Workload, core_script
    from scfde.tb.benches.run import play
    from scfde.tb.harness import RtlDetector

    formats, blocks = Formats.default(JOB.algorithm), sized(100)
    design, runs = core_design(JOB, formats), []
    for length in (1, 1, 1 + blocks):  # The first run may have to build.
        script = core_script(JOB, formats, Workload(length, length, scenarios=[LINK]))
        began = _children_seconds()
        outcome = play(design, script)
        runs.append((outcome.clocks, _children_seconds() - began))
        if outcome.mismatches:
            raise CheckError(f"the RTL differs from the model {outcome.first}")
    cocotb = (runs[2][0] - runs[1][0]) / max(runs[2][1] - runs[1][1], 1e-3)
    link = Link(JOB)
    with closing(RtlDetector(JOB, formats)) as detector:
        began = time.process_time()
        for chunk in range(sized(20)):
            chips, symbols = link.send(250)
            Tally.of(detector.process(chips, symbols if chunk < 2 else None), symbols)
        rate = detector.counters.clocks / (time.process_time() - began)
    yield Figure("`rtl` against cocotb", "clocks per second", rate, cocotb, rate / cocotb, least=10)


def _workers(sized: Sized) -> Iterator[Figure]:
    """Wall time, with starting the workers and writing checkpoints."""
    _study("da-rls", "float", 1, 1)
    seconds = {1: math.inf, 2: math.inf}
    for workers in [1, 2] * REPEATS:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            _study("da-rls", "float", sized(800), TRAIN, Pool(workers, checkpoints=folder))
            seconds[workers] = min(seconds[workers], time.perf_counter() - began)
    yield _faster(
        "two workers against one", "s", seconds[2], seconds[1], 1.7 if cores() > 1 else None
    )


def _growth(sized: Sized) -> Iterator[Figure]:
    """CPU time and peak resident memory, each study in a process of its own."""
    channels, test = sized(100), 3 * TRAIN
    sizes = {
        "": (channels, test),
        "blocks": (channels, 10 * (TRAIN + test) - TRAIN),
        "channels": (10 * channels, test),
    }
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh:
        costs = {name: fresh.submit(_cost, *size).result() for name, size in sizes.items()}
    base_seconds, base_memory = costs.pop("")
    for name, (seconds, memory) in costs.items():
        what = f"with ten times the {name}"
        yield Figure(f"time {what}", "s", seconds, base_seconds, seconds / base_seconds, most=12)
        yield Figure(f"memory {what}", "MiB", memory, base_memory, memory / base_memory, most=1.1)


def _startup(_: Sized) -> Iterator[Figure]:
    """Wall time of whole commands, and what numba says of its cache."""
    seconds = min(_command("--help")[0] for _ in range(REPEATS))
    yield Figure("`scfde --help`", "s", seconds, most=0.5)
    with tempfile.TemporaryDirectory() as folder:
        tiny = ("ber", "--engine=float,fixed", "--snr=0", "--realizations=1", "--test=1")
        for seed in range(2):
            seconds, log = _command(*tiny, f"--seed={seed}", f"--out={folder}")
    if "data loaded" not in log:
        raise ToolError("numba reports no use of its cache; is NUMBA_DISABLE_JIT set?")
    yield Figure("`scfde ber` on one channel, plot included", "s", seconds)
    yield Figure("kernels that a second run compiles", "", log.count("data saved"), most=0)


def _study(
    algorithm: AlgorithmChoice,
    engine: str | Engine,
    realizations: int,
    blocks: int,
    pool: Pool | None = None,
) -> None:
    plan = Plan(seed=next(_seeds), realizations=realizations, train=blocks, test=blocks)
    with pool or Pool(1) as workers:
        run_study(sweep(algorithm, engine, track=JOB.track), plan, workers)


def _batched(kind: type[Link | NumpyLink], realizations: int, blocks: int) -> None:
    seed = next(_seeds)
    batched_errors([kind(JOB, seed, r) for r in range(realizations)], blocks, blocks)


def _faster(name: str, unit: str, value: float, baseline: float, least: float | None) -> Figure:
    return Figure(name, unit, value, baseline, baseline / value, least)


def _cost(realizations: int, test: int) -> tuple[float, float]:
    """CPU seconds of a study, and the peak memory of this process in MiB."""
    warnings.simplefilter("ignore", ScfdeWarning)  # This process does not inherit that filter.
    _study("da-rls", "float", 1, 1)
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder, Pool(1, checkpoints=folder) as pool:
        run_study(sweep(track=JOB.track), Plan(realizations=realizations, test=test), pool)
    seconds = time.process_time() - began
    if sys.platform == "linux":  # There, getrusage would give the peak of the parent.
        status = Path("/proc/self/status").read_text()
        return seconds, int(status.partition("VmHWM:")[2].split()[0]) / 2**10
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _command(*arguments: str) -> tuple[float, str]:
    began, environment = time.perf_counter(), os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, env=environment)
    if done.returncode:
        raise ToolError(f"scfde {arguments[0]} failed: {done.stderr.strip().splitlines()[-1]}")
    return time.perf_counter() - began, done.stdout


PARTS = {
    "engines": _engines,
    "own": _own,
    "rtl": _rtl,
    "workers": _workers,
    "growth": _growth,
    "startup": _startup,
}
