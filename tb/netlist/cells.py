"""The netlist that goes to nextpnr as Verilog, with a model for each kind of ECP5 cell.

The open tools have no model of the multiplier or the block RAM, so models.v has its own. A cell,
parameter or pin outside these modes is refused, never approximated:

    MULT18X18D  signed or unsigned operands; no register, cascade or shift chain
    DP16KD      one clock; both ports 1, 2, 4, 9, 18 or 36 bits wide; byte enables; initial
                contents; no output register, reset or chip select. A read of bits that the other
                port is writing gives noise, and a write with no byte enabled disturbs no read
    flip-flops  one rising clock, an enable, and a synchronous set or reset
    the rest    LUTs, multiplexers, carry chains and LUT RAM as Yosys emits them

The models follow Yosys's mapping files, and share any mistake that those make about the device.
Logic and flip-flops become plain statements, which Verilator compiles far faster than instances.
"""

import json
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from copy import deepcopy
from pathlib import Path
from typing import Any

from scfde.flow.builds import Design
from scfde.flow.synth import Target
from scfde.flow.synth.floorplan import FLIP_FLOP
from scfde.flow.synth.netlist import HARNESS, prepare
from scfde.flow.synth.nextpnr import check_fit, package_pins
from scfde.flow.synth.replicate import lut
from scfde.flow.synth.yosys import resources, synthesize
from scfde.model.errors import CheckError, ToolError

Bit = int | str
RAM_WIDTHS = (1, 2, 4, 9, 18, 36)
MODELS = Path(__file__).with_name("models.v")


def net(bit: Bit) -> str:
    """A net of Yosys's netlist, or a constant. nextpnr too makes an undefined bit some constant."""
    return f"n{bit}" if isinstance(bit, int) else f"1'b{int(bit == '1')}"


def joined(bits: Iterable[Bit]) -> str:
    """A word of these bits, the lowest first."""
    return "{" + ", ".join(reversed([net(bit) for bit in bits])) + "}"


class NetlistCell:
    """A cell that remembers which of its pins and parameters its model has looked at."""

    def __init__(self, name: str, cell: dict[str, Any], clock: Bit) -> None:
        self.name, self.kind, self._clock = name, cell["type"], clock
        self._pins = {pin: bits for pin, bits in cell["connections"].items() if bits}
        self._parameters = {key: str(value).strip() for key, value in cell["parameters"].items()}
        self._unread = {*self._pins, *self._parameters}

    def verilog(self, label: str) -> str:
        """Its statements. `label` names its instance, if it needs one."""
        if self.kind not in _MODELS:
            raise self.refusal("that type")
        text = _MODELS[self.kind](self).replace("@label", label)
        if self._unread:
            raise self.refusal(", ".join(sorted(self._unread)))
        return text

    def refusal(self, what: str) -> ToolError:
        return ToolError(
            f"the netlist cannot be simulated: {self.name} is a {self.kind}, and tb/netlist has "
            f"no model of {what}; use the version of Yosys that scfde was tested with"
        )

    def bits(self, *pins: str) -> list[Bit]:
        self._unread -= set(pins)
        if missing := [pin for pin in pins if pin not in self._pins]:
            raise self.refusal(f"an open pin {missing[0]}")
        return [bit for pin in pins for bit in self._pins[pin]]

    def word(self, *pins: str) -> str:
        """These pins as one word, the lowest first."""
        bits = self.bits(*pins)
        return joined(bits) if len(bits) > 1 else net(bits[0])

    def clock(self, *pins: str) -> str:
        if set(self.bits(*pins)) != {self._clock}:
            raise self.refusal("a second clock")
        return net(self._clock)

    def tied_low(self, *pins: str) -> None:
        for pin in pins:
            if self.bits(pin) != ["0"]:
                raise self.refusal(f"{pin} other than 0")

    def unused(self, *pins: str) -> None:
        """Pins that do nothing in the admitted modes."""
        self._unread -= set(pins)

    def mode(self, name: str, *known: str, default: str | None = None) -> str:
        """A parameter, which must be one of `known`. If it is not set, it is the first of them."""
        self._unread.discard(name)
        if (value := self._parameters.get(name, default or known[0])) not in known:
            raise self.refusal(f"{name} = {value}")
        return value

    def number(self, name: str, known: Collection[int] | None = None) -> int:
        self._unread.discard(name)
        value = int(self._parameters.get(name, "0").replace("x", "0"), 2)
        if known is not None and value not in known:
            raise self.refusal(f"{name} = {value}")
        return value


def _bus(name: str, width: int) -> list[str]:
    return [f"{name}{n}" for n in range(width)]


def _lookup(table: int, *inputs: Bit) -> str:
    size = 1 << len(inputs)
    return f"1'({size}'h{table % (1 << size):x} >> {joined(inputs)})"


def _lut(cell: NetlistCell) -> str:
    return f"assign {cell.word('Z')} = {_lookup(cell.number('INIT'), *cell.bits(*'ABCD'))};"


def _multiplexer(select: str, one: str, zero: str) -> Callable[[NetlistCell], str]:
    return lambda c: f"assign {c.word('Z')} = {c.word(select)} ? {c.word(one)} : {c.word(zero)};"


def _carry(cell: NetlistCell) -> str:
    """Two bits of a chain. In each, a LUT4 passes the carry on, or else its low quarter sets it."""
    lines, carry = [], "1'bx" if cell.bits("CIN") == ["x"] else cell.word("CIN")
    for half in "01":
        cell.mode(f"INJECT1_{half}", "NO", default="YES")
        table, inputs = cell.number(f"INIT{half}"), cell.bits(*(pin + half for pin in "ABCD"))
        passes, out = f"@label_passes{half}", f"@label_carry{half}"
        lines += [
            f"wire {passes} = {_lookup(table, *inputs)};",
            f"wire {out} = {passes} ? {carry} : {_lookup(table, *inputs[:2])};",
            f"assign {cell.word('S' + half)} = {passes} ^ {carry};",
        ]
        carry = out
    if cell.bits("COUT") != ["x"]:
        lines.append(f"assign {cell.word('COUT')} = {carry};")
    return "\n".join(lines)


def _flip_flop(cell: NetlistCell) -> str:
    for name, only in (("CLKMUX", "CLK"), ("LSRMUX", "LSR"), ("SRMODE", "LSR_OVER_CE")):
        cell.mode(name, only)
    cell.mode("GSR", "DISABLED", "ENABLED")  # The global reset acts only at configuration.
    q, start = cell.word("Q"), f"1'b{int(cell.mode('REGSET', 'RESET', 'SET') == 'SET')}"
    value = cell.word("DI")
    if (enable := cell.mode("CEMUX", "1", "CE", "INV")) != "1":
        value = f"{'!' if enable == 'INV' else ''}{cell.word('CE')} ? {value} : {q}"
    return (
        f"initial {q} = {start};\n"
        f"always @(posedge {cell.clock('CLK')}) {q} <= {cell.word('LSR')} ? {start} : {value};"
    )


def _instance(model: str, **ports: str) -> str:
    return f"{model} @label ({', '.join(f'.{name}({to})' for name, to in ports.items())});"


def _lut_ram(cell: NetlistCell) -> str:
    cell.mode("WCKMUX", "WCK")
    cell.mode("WREMUX", "WRE")
    pins = {"write": "WRE", "write_address": "WAD", "read_address": "RAD", "in": "DI", "out": "DO"}
    ports = {port: cell.word(pin) for port, pin in pins.items()}
    model = f"model_lut_ram #(64'h{cell.number('INITVAL'):x})"
    return _instance(model, clock=cell.clock("WCK"), **ports)


def _multiplier(cell: NetlistCell) -> str:
    """Every parameter of the cell adds a register or a mode, so none is admitted."""
    cell.tied_low("SOURCEA", "SOURCEB", *_bus("C", 18))
    words = {pin.lower(): cell.word(*_bus(pin, n)) for pin, n in (("A", 18), ("B", 18), ("P", 36))}
    signs = {"signed_a": cell.word("SIGNEDA"), "signed_b": cell.word("SIGNEDB")}
    return _instance("model_multiplier", **words, **signs)


def _block_ram(cell: NetlistCell) -> str:
    width = cell.number("DATA_WIDTH_A", RAM_WIDTHS)
    # A ROM never enables its second port, which then has any width and no clock.
    enabled = [side for side in "AB" if cell.bits(f"CE{side}") != ["0"]]
    cell.number("DATA_WIDTH_B", [width] if "B" in enabled else None)
    # The resets are tied low, so their modes do not matter; nor do those of absent registers.
    for name in ("RESETMODE", "ASYNC_RESET_RELEASE"):
        cell.mode(name, "SYNC", "ASYNC")
    cell.mode("GSR", "DISABLED", "ENABLED")
    cell.unused("OCEA", "OCEB", "CLKA", "CLKB")
    ports = {"clock": cell.clock(*(f"CLK{side}" for side in enabled))}
    for side in "AB":
        cell.mode(f"REGMODE_{side}", "NOREG")
        cell.mode(f"CLK{side}MUX", f"CLK{side}")
        cell.mode(f"CSDECODE_{side}", "0b000")
        cell.tied_low(f"RST{side}", *_bus(f"CS{side}", 3))
        writes_and_reads = width < 36 and cell.bits(f"WE{side}") != ["0"]
        others = () if writes_and_reads else ("NORMAL", "WRITETHROUGH")
        cell.mode(f"WRITEMODE_{side}", "READBEFOREWRITE", *others, default="NORMAL")
        pins = {"enable": [f"CE{side}"], "write": [f"WE{side}"], "address": _bus(f"AD{side}", 14)}
        if width < 36:
            pins |= {"in": _bus(f"DI{side}", width), "out": _bus(f"DO{side}", width)}
            cell.unused(*_bus(f"DI{side}", 18), *_bus(f"DO{side}", 18))
        ports |= {f"{port}_{side.lower()}": cell.word(*names) for port, names in pins.items()}
    if width == 36:
        cell.tied_low("WEB")
        ports["in_a"] = cell.word(*_bus("DIA", 18), *_bus("DIB", 18))
        ports["out_b"] = cell.word(*_bus("DOA", 18), *_bus("DOB", 18))
    # A parameter holds 16 words of 18 bits, each in a field of 20.
    rows = [cell.number(f"INITVAL_{row:02X}") for row in range(64)]
    words = (row >> 20 * n & (1 << 18) - 1 for row in rows for n in range(16))
    contents = sum(word << 18 * n for n, word in enumerate(words))
    return _instance(f"model_block_ram #({width}, 18432'h{contents:x})", **ports)


_MODELS: dict[str, Callable[[NetlistCell], str]] = {
    "LUT4": _lut,
    "PFUMX": _multiplexer("C0", "ALUT", "BLUT"),
    "L6MUX21": _multiplexer("SD", "D1", "D0"),
    "CCU2C": _carry,
    "TRELLIS_FF": _flip_flop,
    "TRELLIS_DPR16X4": _lut_ram,
    "MULT18X18D": _multiplier,
    "DP16KD": _block_ram,
}


def netlist_design(design: Design, target: Target, clock: str) -> tuple[Design, Counter[str]]:
    """Synthesise, replicate and floorplan `design` as `route` does, and write the cells as Verilog.

    Also returns the number of cells of each type, and under "copies" those that replication added.
    `clock` names the design's one clock.
    """
    check_fit(resources(design))
    netlist = json.loads((synthesize(design) / "netlist.json").read_text(encoding="utf-8"))
    module = netlist["modules"][design.name]
    ports = deepcopy(module["ports"])
    changes = prepare(module, package_pins(target), target.seed)
    _bypass_harness(module, ports)
    counts = Counter(cell["type"] for cell in module["cells"].values())
    counts["copies"] = changes.copied_flip_flops + changes.copied_luts
    return module_design(design.name, module, clock), counts


def module_design(name: str, module: dict[str, Any], clock: str) -> Design:
    """A Yosys module of ECP5 cells as Verilog, with the models that it needs."""
    ports = module["ports"]
    cells = {label: c for label, c in module["cells"].items() if c["type"] != "$scopeinfo"}
    lines = [f"module {name} ({', '.join(ports)});"]
    for port, entry in ports.items():
        high = len(entry["bits"]) - 1
        bits = f"[{high}:0] " if high else ""
        lines.append(f"  {entry['direction']} {bits}{port};")
    registers = {c["connections"]["Q"][0] for c in cells.values() if c["type"] == FLIP_FLOP}
    lines += [f"{'reg' if n in registers else 'wire'} {net(n)};" for n in _nets(ports, cells)]
    for port, entry in ports.items():
        nets = joined(entry["bits"])
        lines.append(f"assign {nets} = {port};" if _is_input(entry) else f"assign {port} = {nets};")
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
    for bit in nets:
        if drivers[bit] != 1:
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
