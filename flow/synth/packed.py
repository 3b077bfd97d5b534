"""nextpnr's packed netlist as arrays, and an estimate of its timing.

A logic tile has eight places, each for a LUT and a flip-flop. Two places make a slice.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.flow.synth.floorplan import BLOCK_RAM, FLIP_FLOP, MULTIPLIER
from scfde.model.arrays import Real
from scfde.model.errors import InputError
from scfde.model.jit import kernel

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

PLACES, FIRST_COLUMN, COLUMNS = 8, 2, 123
ROWS = np.array([y for y in range(2, 94) if y % 12 != 10])

# The kinds of cell. The first three take a LUT's place, and the last two are pinned already.
PLAIN_LUT, CARRY_LUT, RAM_LUT, REGISTER, WRITE_PORT, PRODUCT, BLOCK = range(7)
_KINDS = {FLIP_FLOP: REGISTER, "TRELLIS_RAMW": WRITE_PORT, MULTIPLIER: PRODUCT, BLOCK_RAM: BLOCK}
_MODES = {"LOGIC": PLAIN_LUT, "CCU2": CARRY_LUT, "DPRAM": RAM_LUT, "RAMW_BLOCK": RAM_LUT}
_RAM_PARTS = [f"$DPRAM_COMB{n}" for n in range(4)] + ["$RAMW_BLOCK0", "$RAMW_BLOCK1"]
# A flip-flop shares its enable with its slice, and its clock and reset with its tile.
_OF_SLICE, _OF_TILE = ("CE", "CEMUX", "GSR"), ("CLK", "LSR", "CLKMUX", "LSRMUX")

# Nanoseconds at speed grade 6, from nextpnr's reports: through each kind of cell, and from one
# bit of an adder to the next.
_CELL_NS, _CARRY_NS = np.array([0.24, 0.42, 0.24, 0.52, 0, 3.93, 5.83]), 0.035


class Graph(NamedTuple):
    """The cells, and the connections from `source` to `sink`, in the order that signals travel.

    Cells of one `head` move together, `offset` places to its right: a carry chain, a LUT RAM, or a
    LUT, each with the flip-flops that are `tied` to it. Equal numbers in `enable` and `reset` stand
    for equal controls. A connection that needs no wire has the `weight` 0, and a path goes on
    `through` its sink unless that is a register.
    """

    kind: Indices
    head: Indices
    offset: Indices
    tied: Flags
    enable: Indices
    reset: Indices
    source: Indices
    sink: Indices
    weight: Real
    through: Flags


def read_graph(cells: dict[str, Any]) -> tuple[list[str], Graph]:
    """The names and the graph of the logic, multipliers and block RAMs. Pins are left out."""
    names = [name for name, cell in cells.items() if cell["type"] in {*_KINDS, "TRELLIS_COMB"}]
    listed = [cells[name] for name in names]
    if any(cell["connections"].get("OFX") for cell in listed):
        raise InputError("the placer takes no LUTs of over four inputs; give Yosys -nowidelut")
    modes = (cell["parameters"].get("MODE", "LOGIC") for cell in listed)
    kind = np.array(
        [_KINDS.get(c["type"]) or _MODES[m] for c, m in zip(listed, modes, strict=True)]
    )
    source, sink, net, ports = _connections(listed)
    is_carry, is_tie = ports == "FCI", (ports == "DI") & (kind[sink] == REGISTER)

    # Each cell leans on one to its left or, if it is tied, on the one in its own place.
    head, offset, tied = np.arange(len(names)), np.zeros_like(kind), np.zeros(len(names), bool)
    head[sink[is_carry | is_tie]] = source[is_carry | is_tie]
    offset[sink[is_carry]], tied[sink[is_tie]] = 1, True
    number = {name: at for at, name in enumerate(names)}
    for port in np.flatnonzero(kind == WRITE_PORT).tolist():
        parts = [number[names[port].removesuffix("$RAMW_SLICE") + part] for part in _RAM_PARTS]
        head[[*parts, port]], offset[[*parts, port]] = parts[0], [0, 1, 2, 3, 4, 5, 4]
    while (head[head] != head).any():
        head, offset = head[head], offset + offset[head]

    is_constant = (kind == PLAIN_LUT) & (np.bincount(sink, minlength=len(kind)) == 0)
    is_wire = ~(is_carry | is_tie | is_constant[source] | (kind[source] == WRITE_PORT))
    # The sinks of a net share much of its wire.
    weight = is_wire * np.bincount(net)[net] ** -0.6
    through = np.isin(kind[sink], [*_MODES.values(), PRODUCT]) & ~np.char.startswith(ports, "W")
    kept = np.flatnonzero(is_wire | is_carry | is_tie)
    kept = kept[np.argsort(_depths(source[through], sink[through], len(kind))[source[kept]])]
    enable, reset = _controls(listed, _OF_SLICE), _controls(listed, _OF_TILE)
    connections = source[kept], sink[kept], weight[kept], through[kept]
    return names, Graph(kind, head, offset, tied, enable, reset, *connections)


def _connections(cells: list[dict[str, Any]]) -> tuple[Indices, Indices, Indices, NDArray[np.str_]]:
    """The source, the sink, the net and the sink's port of each connection."""
    pins: dict[str, list[tuple[int, int, str]]] = {"input": [], "output": []}
    for at, cell in enumerate(cells):
        for port, bits in cell["connections"].items():
            pins[cell["port_directions"][port]] += [(at, bit, port) for bit in bits]
    drivers = {bit: at for at, bit, _ in pins["output"]}
    inputs = [pin for pin in pins["input"] if pin[1] in drivers]
    sink, net = np.array([pin[:2] for pin in inputs], np.int64).reshape(-1, 2).T
    source = np.array([drivers[bit] for bit in net], np.int64)
    return source, sink, net, np.array([pin[2] for pin in inputs], np.str_)


def _controls(cells: list[dict[str, Any]], keys: tuple[str, ...]) -> Indices:
    numbers: dict[str, int] = {}
    controls = (
        [cell["connections"].get(key) or cell["parameters"].get(key) for key in keys]
        + [cell["parameters"].get("SRMODE") == "ASYNC"]
        for cell in cells
    )
    return np.array([numbers.setdefault(repr(each), len(numbers)) for each in controls])


@kernel
def _depths(source: Indices, sink: Indices, cells: int) -> Indices:
    """How many cells lie between each and the furthest register ahead of it."""
    depth = np.zeros(cells, np.int64)
    for _ in range(1000):  # A loop of logic has no depth, and nextpnr will refuse it.
        before = depth.sum()
        for at in range(len(source)):
            depth[sink[at]] = max(depth[sink[at]], depth[source[at]] + 1)
        if depth.sum() == before:
            break
    return depth


def path_delays(graph: Graph, positions: Real) -> Real:
    """The nanoseconds of the longest path through each connection, with the cells at these x, y."""
    tiles = np.abs(positions[graph.source] - positions[graph.sink]).sum(axis=1)
    wire = 0.35 + 0.06 * tiles + 0.1 * np.minimum(tiles, 4)
    wire += 0.4 * (graph.kind[graph.source] >= PRODUCT) + 0.3 * (graph.kind[graph.sink] >= PRODUCT)
    direct = np.where(graph.through, _CARRY_NS - _CELL_NS[CARRY_LUT], 0)
    return _longest(graph, _CELL_NS[graph.kind], np.where(graph.weight > 0, wire, direct))


def urgency(graph: Graph, positions: Real, before: Real) -> Real:
    """What a tile of each connection costs beyond its wire, given what it cost `before`.

    It grows with the length of the path, and goes on growing while that is among the longest.
    """
    delays = path_delays(graph, positions)
    ratio = np.minimum(delays / np.quantile(delays, 0.999), 1.2)
    costs: Real = 0.96 * before + 0.08 * ratio**6 + 20 * np.maximum(ratio - 1, 0)
    return costs


@kernel
def _longest(graph: Graph, cell_ns: Real, wire_ns: Real) -> Real:
    before, after, total = cell_ns.copy(), np.zeros_like(cell_ns), np.zeros_like(wire_ns)
    for at in range(len(wire_ns)):
        source, sink = graph.source[at], graph.sink[at]
        if graph.through[at]:
            before[sink] = max(before[sink], before[source] + wire_ns[at] + cell_ns[sink])
    for at in range(len(wire_ns) - 1, -1, -1):
        source, sink = graph.source[at], graph.sink[at]
        rest = wire_ns[at] + (cell_ns[sink] + after[sink]) * graph.through[at]
        after[source], total[at] = max(after[source], rest), before[source] + rest
    return total
