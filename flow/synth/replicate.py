"""Replication: Yosys merges equal cells, which leaves long wires and drivers with many loads.

A copy has the parameters and the inputs of its original, so it always gives the same bit.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import deepcopy
from itertools import count
from typing import Any

import numpy as np

from scfde.flow.synth.floorplan import FLIP_FLOP, MULTIPLIER
from scfde.model.arrays import Real

MAX_FANOUT, MAX_CONTROL_LOADS = 48, 32
_LOGIC = ("LUT4", "CCU2C")
_OUTPUTS = {"LUT4": "Z", FLIP_FLOP: "Q"}


def replicate_operands(module: dict[str, Any]) -> None:
    """Give each multiplier in a Yosys module operand flip-flops of its own."""
    cells = module["cells"]
    owners = {c["connections"]["Q"][0]: name for name, c in cells.items() if c["type"] == FLIP_FLOP}
    readers = Counter(bit for cell in cells.values() for bit in _inputs(cell))
    readers.update(bit for port in module["ports"].values() for bit in port["bits"])
    unused = unused_bits(module)
    for multiplier in [cell for cell in cells.values() if cell["type"] == MULTIPLIER]:
        copies = {}
        for bit in sorted(_inputs(multiplier) & owners.keys()):
            if readers[bit] > 1:
                readers[bit] -= 1
                copies[bit] = next(unused)
                copy = cells[f"{owners[bit]}_COPY{copies[bit]}"] = deepcopy(cells[owners[bit]])
                copy["connections"]["Q"] = [copies[bit]]
        for bits in multiplier["connections"].values():
            bits[:] = [copies.get(bit, bit) for bit in bits]


def replicate_drivers(module: dict[str, Any], positions: dict[str, Real]) -> None:
    """Copy each LUT and flip-flop with over `MAX_FANOUT` loads, once for each cluster of them.

    The copies load the cells before them, so LUTs go first, and the reset and its like go last.
    """
    cells, unused = module["cells"], unused_bits(module)
    loads = defaultdict(list)
    for name, cell in cells.items():
        for bit in _inputs(cell):
            loads[bit].append(name)
    for kind, port in _OUTPUTS.items():
        drivers = {c["connections"][port][0]: n for n, c in cells.items() if c["type"] == kind}
        for bit in sorted(drivers, key=lambda bit: len(loads[bit])):
            # A LUT that is half of a wider one must stay beside its multiplexer.
            if kind == "LUT4" and any(cells[name]["type"] == "PFUMX" for name in loads[bit]):
                continue
            clusters = _clusters(loads[bit], positions)
            logic = [name for name in loads[bit] if cells[name]["type"] in _LOGIC]
            if kind == "LUT4" and len(clusters) > 1 and 0 < len(logic) <= MAX_CONTROL_LOADS:
                # The control logic that reads a wide enable must not wait for a distant copy.
                rest = [name for name in loads[bit] if name not in logic]
                clusters = [logic, *_clusters(rest, positions)]
            for cluster in clusters[1:]:
                name = f"{drivers[bit]}_COPY{(new := next(unused))}"
                cells[name] = deepcopy(cells[drivers[bit]])
                cells[name]["connections"][port] = [new]
                positions[name] = np.mean([positions[load] for load in cluster], axis=0)
                for source in _inputs(cells[name]):
                    loads[source].append(name)
                for bits in (b for load in cluster for b in cells[load]["connections"].values()):
                    bits[:] = [new if old == bit else old for old in bits]


def _clusters(names: list[str], positions: dict[str, Real]) -> list[list[str]]:
    """Halve the cells across their longer extent, until no cluster is too large."""
    if len(names) <= MAX_FANOUT or not positions:
        return [names]
    points = np.array([positions[name] for name in names])
    order = np.argsort(points[:, points.std(axis=0).argmax()], kind="stable")
    halves = ([names[at] for at in half] for half in np.array_split(order, 2))
    return [cluster for half in halves for cluster in _clusters(half, positions)]


def unused_bits(module: dict[str, Any]) -> Iterator[int]:
    """Numbers for new nets."""
    nets = [net["bits"] for kind in ("netnames", "ports") for net in module[kind].values()]
    nets += [bits for cell in module["cells"].values() for bits in cell["connections"].values()]
    return count(1 + max(bit for bits in nets for bit in bits if isinstance(bit, int)))


def _inputs(cell: dict[str, Any]) -> set[int]:
    ports = (port for port, kind in cell["port_directions"].items() if kind == "input")
    return {bit for port in ports for bit in cell["connections"].get(port, ())}


def lut(table: str, inputs: list[int | str], output: int) -> dict[str, Any]:
    """A LUT as Yosys writes it. Its `table` starts at the highest address."""
    connections = {pin: [bit] for pin, bit in zip("ABCD", [*inputs, *"0000"], strict=False)}
    return {
        "type": "LUT4",
        "parameters": {"INIT": table},
        "attributes": {},
        "port_directions": dict.fromkeys("ABCD", "input") | {"Z": "output"},
        "connections": connections | {"Z": [output]},
    }
