"""Carry chains without the cells that nextpnr would add at both their ends.

It gives a chain one slice to feed the carry in, even a constant, and one to feed it out, even to
nothing. For adders of eight bits that is half as much again. Here an unused carry out is cut off,
and the chain's first half cell makes its carry itself, as nextpnr's slice would.
"""

from collections import Counter
from typing import Any

from scfde.flow.synth.replicate import lut, unused_bits

CARRY = "CCU2C"
_PINS = ("A", "B", "C", "D", "S")
_ADDER = "1001011010101010"  # Yosys's: it propagates A ^ B ^ C, and else gives A.


def trim_carries(module: dict[str, Any]) -> None:
    """Do that to every chain of a Yosys module, in place."""
    cells, unused = module["cells"], unused_bits(module)
    read = Counter(bit for port in module["ports"].values() for bit in port["bits"])
    for cell in cells.values():
        inputs = (port for port, way in cell["port_directions"].items() if way == "input")
        read.update(bit for port in inputs for bit in cell["connections"].get(port, ()))
    carries = {name: cell for name, cell in cells.items() if cell["type"] == CARRY}
    readers = {cell["connections"]["CIN"][0]: cell for cell in carries.values()}
    for name, first in carries.items():
        if (carry := first["connections"]["CIN"][0]) not in ("0", "1"):
            continue
        chain = [first]
        while chain[-1]["connections"]["COUT"][0] in readers:
            chain.append(readers[chain[-1]["connections"]["COUT"][0]])
        if not all(_is_adder(cell) for cell in chain):
            continue
        pins, last = first["connections"], chain[-1]["connections"]
        inverts, has_sum = int(pins["C0"][0]), pins["S0"][0] in read
        # Whether A ^ B ^ C propagates, for A and B from 1 and 1 down to 0 and 0.
        propagates = [a ^ b ^ inverts for b in (1, 0) for a in (1, 0)]
        out = [carry if p else a for p, a in zip(propagates, "1010", strict=True)]
        is_tapped = any(read[cell["connections"]["COUT"][0]] > 1 for cell in chain)
        if has_sum and not (read[last["S1"][0]] or read[last["COUT"][0]] or is_tapped):
            _shift(chain)
            out, pins["A0"], pins["B0"] = [carry] * 4, ["1"], ["1"]
        elif has_sum:
            table = "".join(str(p ^ int(carry)) for p in propagates) * 4
            cells[f"{name}_SUM"] = lut(table, pins["A0"] + pins["B0"], pins["S0"][0])
        # It propagates nothing, so the carry that comes in does not matter.
        first["parameters"]["INIT0"] = "0" * 12 + "".join(out)
        pins |= {"C0": ["1"], "S0": [next(unused)], "CIN": ["x"]}
    for cell in carries.values():
        if cell["connections"]["COUT"][0] not in read:
            cell["connections"]["COUT"] = ["x"]


def _is_adder(cell: dict[str, Any]) -> bool:
    parameters, pins = cell["parameters"], cell["connections"]
    is_plain = all(pins[f"C{n}"] in (["0"], ["1"]) and pins[f"D{n}"] == ["1"] for n in range(2))
    return is_plain and list(parameters.values()) == [_ADDER, _ADDER, "NO", "NO"]


def _shift(chain: list[dict[str, Any]]) -> None:
    """Move every bit up by half a cell, into the spare half at the end."""
    halves = [(cell["connections"], n) for cell in chain for n in range(2)]
    for (pins, n), (below, m) in zip(halves[:0:-1], halves[-2::-1], strict=True):
        pins.update({f"{pin}{n}": below[f"{pin}{m}"] for pin in _PINS})
