"""The steps between Yosys and nextpnr, in their order. Every export carries a copy of them."""

from collections import Counter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scfde.flow.synth.annealing import EMPTY, anneal, legalise
from scfde.flow.synth.carries import absorb_luts, trim_carries
from scfde.flow.synth.floorplan import FLIP_FLOP, pin_blocks, pin_registers
from scfde.flow.synth.packed import PLACES, WRITE_PORT, read_graph
from scfde.flow.synth.replicate import lut, replicate_drivers, replicate_operands, unused_bits
from scfde.flow.synth.spreading import spread
from scfde.model.errors import InputError

HARNESS = "harness$"
_XOR = "0110" * 4


class Changes(NamedTuple):
    """The cells that were copied, and the LUTs that carry chains took over."""

    copied_flip_flops: int
    copied_luts: int
    absorbed_luts: int


def prepare(module: dict[str, Any], pins: int | None, seed: int) -> Changes:
    """Replicate and floorplan a Yosys module, in place.

    With `pins`, its ports are first made to fit so many.
    """
    if pins is not None:
        fit_ports(module, pins)
    trim_carries(module)
    absorbed = absorb_luts(module)
    cells, synthesized = module["cells"], set(module["cells"])
    replicate_operands(module)
    replicate_drivers(module, pin_blocks(cells, seed))
    pin_registers(cells)
    copies = Counter(cells[name]["type"] for name in cells.keys() - synthesized)
    return Changes(copies[FLIP_FLOP], copies["LUT4"], absorbed)


def place(module: dict[str, Any], seed: int) -> None:
    """Give each LUT and flip-flop of a module that nextpnr has packed a site, as its attribute BEL.

    nextpnr checks every site, and places what is left: the pins and the clock buffers.
    """
    cells, rng = module["cells"], np.random.default_rng(seed)
    names, graph = read_graph(cells)
    # nextpnr drops a port without a net as it reads the file, and then misses it.
    for bits in (bits for cell in cells.values() for bits in cell["connections"].values()):
        bits[:] = bits or ["x"]
    if not graph.weight.any():
        raise InputError("the design has no wires between its cells, so nothing to place them by")
    sites = (cells[name]["attributes"].get("BEL", "X0/Y0").split("/") for name in names)
    pinned = np.array([[float(part[1:]) for part in site[:2]] for site in sites])
    positions, urgent = spread(graph, pinned, rng)
    layout = legalise(graph, positions)
    anneal(graph, layout, urgent, rng)
    bels = dict.fromkeys(np.flatnonzero(graph.kind == WRITE_PORT), "SLICEC.RAMW")
    for at, plane in np.argwhere(layout.places != EMPTY):
        bel = f"SLICE{'ABCD'[at % PLACES // 2]}.{'FF' if plane else 'K'}{at % 2}"
        bels[layout.places[at, plane]] = bel
    for at, bel in bels.items():
        cells[names[at]]["attributes"]["BEL"] = "X{}/Y{}/{}".format(*layout.tiles[at], bel)


def fit_ports(module: dict[str, Any], pins: int) -> None:
    """Put a Yosys module between registers, if its ports need more than `pins`.

    One shift register drives the inputs, and the outputs are added into another, modulo 2. This
    works on the netlist, so the design's own cells stay exactly as they were synthesised.

    nextpnr's out-of-context mode would need no pins, but it puts the clock on no global network.
    No port keeps a pin: nextpnr would scatter those, and each would drag its logic across the chip.
    """
    ports, cells, unused = module["ports"], module["cells"], unused_bits(module)
    if (needed := sum(len(port["bits"]) for port in ports.values())) <= pins:
        return
    clock = next((c["connections"]["CLK"] for c in cells.values() if c["type"] == FLIP_FLOP), None)
    if clock is None:
        raise InputError(f"the design needs {needed} pins and the package has {pins}")
    bits: dict[str, list[Any]] = {"input": [next(unused)], "output": []}
    for port in [ports.pop(name) for name in list(ports) if ports[name]["bits"] != clock]:
        bits[port["direction"]] += port["bits"]
    for before, bit in pairwise(bits["input"]):
        cells[f"{HARNESS}in{bit}"] = _register(clock, before, bit)
    total: int | str = "0"
    for index, bit in enumerate(bits["output"]):
        cells[f"{HARNESS}sum{index}"] = lut(_XOR, [bit, total], summed := next(unused))
        cells[f"{HARNESS}out{index}"] = _register(clock, summed, total := next(unused))
    ports["harness_in"] = {"direction": "input", "bits": bits["input"][:1]}
    ports["harness_out"] = {"direction": "output", "bits": [total]}


def _register(clock: list[int], data: int, output: int) -> dict[str, Any]:
    return {
        "type": FLIP_FLOP,
        "parameters": {"CEMUX": "1 ", "CLKMUX": "CLK", "LSRMUX": "LSR", "REGSET": "RESET"},
        "attributes": {},
        "port_directions": {"CLK": "input", "DI": "input", "LSR": "input", "Q": "output"},
        "connections": {"CLK": list(clock), "DI": [data], "LSR": ["0"], "Q": [output]},
    }
