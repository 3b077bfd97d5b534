"""Place and route on an LFE5U-85F, and the timing that results."""

import json
import logging
import re
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from scfde.flow.builds import Design
from scfde.flow.builds.cache import cached
from scfde.flow.synth import yowasp
from scfde.flow.synth.netlist import Changes, place, prepare
from scfde.flow.synth.yosys import Utilization, resources, synthesize
from scfde.model.errors import CheckError, InputError, ToolError

log = logging.getLogger(__name__)

DEVICE = "LFE5U-85F"
CAPACITY = Utilization(luts=83_640, flip_flops=83_640, multipliers=156, block_rams=208)
_PINS = {"CABGA381": 205, "CABGA554": 259, "CABGA756": 365}


@dataclass(frozen=True)
class Target:
    """The part, the clock to aim at, and the placer's seed. `lpf` is the text of pin constraints.

    Without constraints the ports go to any pins or, if they are too many, to registers. With them
    nextpnr places the logic itself, since it forgets their clocks when it reads a packed netlist.
    """

    package: str = "CABGA756"
    speed_grade: int = 6
    mhz: float = 100.0
    seed: int = 0
    lpf: str = ""


@dataclass(frozen=True)
class Hop:
    """One step of the critical path: a cell's delay, or the wire to it."""

    kind: str
    cell: str
    ns: float


@dataclass(frozen=True)
class Routed:
    """A routed design. `folder` holds nextpnr's log and report."""

    fmax_mhz: float
    resources: Utilization
    critical_path: tuple[Hop, ...]
    folder: Path

    def bitstream(self) -> bytes:
        """The compressed bitstream of a design that was routed with pin constraints."""
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "routed.config").write_bytes((self.folder / "routed.config").read_bytes())
            yowasp.run("yowasp-ecppack", ["--compress", "routed.config", "routed.bit"], folder)
            return (folder / "routed.bit").read_bytes()


def route(design: Design, target: Target) -> Routed:
    """Synthesise, place and route a design with one clock."""
    version = yowasp.version(yowasp.NEXTPNR)
    used, synthesis = resources(design), synthesize(design)
    check_fit(used)
    arguments = _arguments(target)

    def make(folder: Path) -> None:
        log.info("placing and routing %s, seed %d; this takes minutes", design.name, target.seed)
        netlist = json.loads((synthesis / "netlist.json").read_text(encoding="utf-8"))
        changes = prepare(netlist["modules"][design.name], package_pins(target), target.seed)
        (folder / "changes.json").write_text(json.dumps(changes), encoding="utf-8")
        if not target.lpf:
            netlist = _placed(netlist, target, folder)
        (folder / "netlist.json").write_text(json.dumps(netlist), encoding="utf-8")
        (folder / "pins.lpf").write_text(target.lpf, encoding="utf-8")
        yowasp.run(yowasp.NEXTPNR, arguments, folder)
        (folder / "netlist.json").unlink()

    inputs = [synthesis.name, arguments, target.lpf, version]
    folder = cached("route", inputs, make)
    report = json.loads((folder / "report.json").read_text(encoding="utf-8"))
    if not report["fmax"]:
        raise ToolError(f"nextpnr found no clocked path in {design.name}; see {folder}")
    clock = min(report["fmax"], key=lambda name: report["fmax"][name]["achieved"])
    # With --timing-allow-fail nextpnr only warns of these, and no slower clock would cure them.
    if "Hold/min time violation" in (folder / "nextpnr.log").read_text(encoding="utf-8"):
        raise CheckError(f"{design.name} violates hold times; see {folder}, or try another seed")
    changes = Changes(*json.loads((folder / "changes.json").read_text(encoding="utf-8")))
    luts = used.luts + changes.copied_luts - changes.absorbed_luts
    used = replace(used, luts=luts, flip_flops=used.flip_flops + changes.copied_flip_flops)
    return Routed(report["fmax"][clock]["achieved"], used, _critical_path(report, clock), folder)


def _placed(netlist: dict[str, Any], target: Target, folder: Path) -> dict[str, Any]:
    """The netlist as nextpnr packs it, with a site for each cell."""
    file = folder / "netlist.json"
    file.write_text(json.dumps(netlist), encoding="utf-8")
    packing = ["--json", file.name, "--pack-only", "--write", file.name, "--quiet"]
    yowasp.run(yowasp.NEXTPNR, [*device_options(target), *packing], folder)
    packed: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
    place(packed["modules"]["top"], target.seed)
    return packed


def check_fit(used: Utilization) -> None:
    """Refuse a design that is larger than the device."""
    for name, capacity in vars(CAPACITY).items():
        if getattr(used, name) > capacity:
            raise InputError(
                f"the design needs {getattr(used, name):,} {name.replace('_', ' ')} and an "
                f"{DEVICE} has {capacity:,}; choose smaller sizes or shorter words"
            )


def package_pins(target: Target) -> int:
    """The pins that ports can take."""
    return _PINS[target.package]


def device_options(target: Target) -> list[str]:
    """nextpnr's options for the part, the clock, the placer and the router."""
    return (
        f"--85k --package {target.package} --speed {target.speed_grade} --freq {target.mhz:g} "
        f"--seed {target.seed % 2**31} --router router1 --timing-allow-fail "
        "--placer-heap-timingweight 30 --placer-heap-critexp 4"
    ).split()


def _arguments(target: Target) -> list[str]:
    arguments = device_options(target)
    arguments += ["--json", "netlist.json", "--report", "report.json", "--log", "nextpnr.log"]
    if target.lpf:
        return [*arguments, "--lpf", "pins.lpf", "--textcfg", "routed.config"]
    return [*arguments, "--no-pack"]


def _critical_path(report: dict[str, Any], clock: str) -> tuple[Hop, ...]:
    (path,) = (
        entry["path"]
        for entry in report["critical_paths"]
        if entry["from"].endswith(clock) and entry["to"].endswith(clock)
    )
    # Yosys names a cell after a register near it, then adds the kinds of the cells in between.
    hops = (hop for hop in path if hop["delay"] > 0)
    runs = groupby(
        hops, lambda hop: (hop["type"], re.split(r"_(?=[A-Z]{3})", hop["to"]["cell"])[0])
    )
    return tuple(Hop(*key, round(sum(hop["delay"] for hop in run), 2)) for key, run in runs)
