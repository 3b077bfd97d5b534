"""The netlist that goes to nextpnr, as Verilog with the ports of its design."""

import json
from collections import Counter
from copy import deepcopy
from pathlib import Path
from typing import Any

from scfde.flow.builds import Design
from scfde.flow.synth import Target
from scfde.flow.synth.floorplan import FLIP_FLOP
from scfde.flow.synth.harness import HARNESS, lut
from scfde.flow.synth.netlist import prepare
from scfde.flow.synth.nextpnr import check_fit, package_pins
from scfde.flow.synth.yosys import resources, synthesize
from scfde.model.errors import CheckError
from scfde.tb.netlist.cells import NetlistCell, joined, net

MODELS = Path(__file__).with_name("models.v")


def netlist_design(design: Design, target: Target, clock: str) -> tuple[Design, Counter[str]]:
    """Synthesise, replicate and floorplan `design` as `route` does, and write the cells as Verilog.

    Also returns the number of cells of each type, and under "copies" those that replication added.
    `clock` names the design's one clock.
    """
    check_fit(resources(design))
    netlist = json.loads((synthesize(design) / "netlist.json").read_text(encoding="utf-8"))
    module = netlist["modules"][design.name]
    ports = deepcopy(module["ports"])
    copies = prepare(module, package_pins(target), target.seed)
    _bypass_harness(module, ports)
    counts = Counter(cell["type"] for cell in module["cells"].values())
    counts["copies"] = copies.total()
    return module_design(design.name, module, clock), counts


def module_design(name: str, module: dict[str, Any], clock: str) -> Design:
    """A Yosys module of ECP5 cells as Verilog, with the models that it needs."""
    ports = module["ports"]
    cells = {label: c for label, c in module["cells"].items() if c["type"] != "$scopeinfo"}
    lines = [f"module {name} ({', '.join(ports)});"]
    for port, entry in ports.items():
        high = len(entry["bits"]) - 1
        lines.append(f"  {entry['direction']} {f'[{high}:0] ' * bool(high)}{port};")
    registers = {c["connections"]["Q"][0] for c in cells.values() if c["type"] == FLIP_FLOP}
    lines += [f"{'reg' if n in registers else 'wire'} {net(n)};" for n in _nets(ports, cells)]
    for port, entry in ports.items():
        sides = joined(entry["bits"]), port
        lines.append("assign {} = {};".format(*sides[:: 1 if _is_input(entry) else -1]))
    for index, (label, cell) in enumerate(cells.items()):
        lines.append(NetlistCell(label, cell, ports[clock]["bits"][0]).verilog(f"cell{index}"))
    return Design(name, "\n".join([*lines, "endmodule", MODELS.read_text(encoding="utf-8")]))


def _is_input(port: dict[str, Any]) -> bool:
    return bool(port["direction"] == "input")


def _nets(ports: dict[str, Any], cells: dict[str, Any]) -> list[int]:
    """All nets, once it is clear that each has one driver. Verilator would assume one."""
    ends = [(_is_input(port), port["bits"]) for port in ports.values()]
    for cell in cells.values():
        pins = cell["connections"].items()
        ends += [(cell["port_directions"][pin] == "output", bits) for pin, bits in pins]
    drivers = Counter(bit for drives, bits in ends if drives for bit in bits)
    nets = sorted({bit for _, bits in ends for bit in bits if isinstance(bit, int)})
    for bit in (bit for bit in nets if drivers[bit] != 1):
        raise CheckError(f"net {bit} of the netlist has {drivers[bit]} drivers")
    return nets


def _bypass_harness(module: dict[str, Any], ports: dict[str, Any]) -> None:
    """Give the module its `ports` again, in place of the registers of `fit_ports`."""
    cells = module["cells"]
    harness = {name: cells.pop(name) for name in list(cells) if name.startswith(HARNESS)}
    for name, cell in harness.items():
        if "_COPY" in name:  # A copy of an input's register becomes a wire.
            original = harness[name.partition("_COPY")[0]]
            cells[name] = lut("10", original["connections"]["Q"], *cell["connections"]["Q"])
    module["ports"] = ports
