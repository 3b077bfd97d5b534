"""Planting faults in the core, to measure how many of them its bench catches.

Yosys puts all the faults into one netlist, behind an input that selects one. Many change nothing,
such as one in a sign bit that is never set. miter.cpp finds those, and shares nothing with the
bench or the model. It is a search and not a proof: a fault that needs a rarer input than its
random traffic holds is counted as having no effect.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import Design, build_program, cached, core_design
from scfde.flow.builds.design import fix_up
from scfde.flow.framing import chips_per_beat
from scfde.flow.tools import require, run
from scfde.model.errors import CheckError
from scfde.model.settings import Settings
from scfde.tb.benches.core import ALL_SCENARIOS, Workload, core_script
from scfde.tb.benches.run import play_variants

GOAL = 0.95
MITER_CLOCKS = 400_000
SELECT = "fault"
SELECT_BITS = 16
# Only the first fault would meet the core as it powers up.
WORK = Workload(train=50, test=10, depth=5, scenarios=[s for s in ALL_SCENARIOS if s != "power-up"])


@dataclass(frozen=True)
class Fault:
    """One planted fault: the clock at which the miter saw it, and where the bench did."""

    description: str
    differs_at: int | None
    caught: str | None


@dataclass(frozen=True)
class Campaign:
    """The faults of one core."""

    faults: list[Fault]

    @property
    def changing(self) -> list[Fault]:
        """The faults that change behaviour."""
        return [fault for fault in self.faults if fault.differs_at is not None]

    @property
    def missed(self) -> list[Fault]:
        """The faults that change behaviour and pass the bench."""
        return [fault for fault in self.changing if not fault.caught]

    @property
    def score(self) -> float:
        """The share of the faults that change behaviour which the bench catches."""
        return 1 - len(self.missed) / len(self.changing) if self.changing else 0.0


def campaign(
    settings: Settings,
    formats: Formats,
    count: int,
    seed: int = 0,
    progress: Callable[[float, float], object] = lambda done, total: None,
) -> Campaign:
    """Plant `count` faults, drawn from `seed`, and run the bench on those that matter."""
    design, descriptions = plant(core_design(settings, formats), count, seed)
    miter = build_program(design, Path(__file__).with_name("miter.cpp"))
    sizes = (
        settings.block_size,
        settings.block_bits,
        settings.spreading,
        chips_per_beat(settings),
        settings.frame_chips,
    )
    widths = (formats["input"].width, formats.weight.width, design.ports["mu"].width)
    arguments = map(str, (len(descriptions), MITER_CLOCKS, seed, *sizes, *widths))
    clocks = [int(line) for line in run([miter, *arguments]).split()]
    changing = [number for number, clock in enumerate(clocks, 1) if clock >= 0]
    # The fault-free core goes last, to show that no fault is blamed for what another left behind.
    variants = [{SELECT: number} for number in (*changing, 0)]
    script = replace(core_script(settings, formats, replace(WORK, seed=seed)), variants=variants)
    *firsts, control = play_variants(design, script, progress)
    if control:
        raise CheckError(f"the bench fails without any fault, {control}")
    caught = {number: str(first) for number, first in zip(changing, firsts, strict=True) if first}
    return Campaign(
        [
            Fault(text, clock if clock >= 0 else None, caught.get(number))
            for number, (text, clock) in enumerate(zip(descriptions, clocks, strict=True), 1)
        ]
    )


def plant(design: Design, count: int, seed: int) -> tuple[Design, list[str]]:
    """`design` with an input `fault` that switches on fault 1 to `count`, and what they are.

    A fault ties one bit of one cell's port high or low, inverts it, or mixes in a neighbour.
    """
    yosys = require("yosys")

    def make(folder: Path) -> None:
        (folder / "original.v").write_text(design.verilog, encoding="utf-8")
        prepare = f"read_verilog -sv original.v; prep -flatten -top {design.name}; opt -full"
        draw = f"write_rtlil original.il; mutate -list {2 * count} -seed {seed + 1} -o drawn"
        yosys.run("-q", "-p", f"{prepare}; {draw}", cwd=folder)
        # A fault on a clock pin would make a second clock domain, with races of its own.
        # Yosys cannot write one on the resets or the enable of a RAM's unclocked read port.
        barred = ("CLK ", "RD_SRST ", "RD_ARST ", "RD_EN ")
        listed = (folder / "drawn").read_text().splitlines()
        drawn = [fault for fault in listed if not any(pin in fault for pin in barred)][:count]
        faults = [f"{fault} -ctrl {SELECT} {SELECT_BITS} {n}" for n, fault in enumerate(drawn, 1)]
        steps = ["read_rtlil original.il", *faults, "write_verilog -noattr faulty.v"]
        (folder / "plant.ys").write_text("\n".join(steps))
        (folder / "faults").write_text("\n".join(drawn))
        yosys.run("-q", "-s", "plant.ys", cwd=folder)

    folder = cached("faults", [design.verilog, count, seed, yosys.version], make)
    faults = (folder / "faults").read_text().splitlines()
    verilog = fix_up((folder / "faulty.v").read_text(encoding="utf-8"))
    # A fault may select two arms of a case at once, and Verilator would stop at this promise.
    verilog = verilog.replace("// synopsys parallel_case", "")
    return Design(design.name, verilog), [_describe(fault) for fault in faults]


def _describe(fault: str) -> str:
    flags = dict(re.findall(r"-(\w+) (\S+)", fault))
    wire = f" ({flags['wire']}[{flags['wirebit']}])" if "wire" in flags else ""
    return f"{flags['mode']} on {flags['cell']} {flags['port']}[{flags['portbit']}]{wire}"
