"""Carry chains in as few slices as they need.

nextpnr gives a chain one slice to feed the carry in, even a constant, and one to feed it out, even
to nothing. For adders of eight bits that is half as much again. Here an unused carry out is cut
off, and the chain's first half cell makes its carry itself, as nextpnr's slice would.

Each half cell is a LUT of four inputs, of which Yosys uses two. So it can often take over a
multiplexer, a mask or an inverter ahead of its operands.
"""

from collections import Counter
from functools import cache
from itertools import permutations, product
from typing import Any

from scfde.flow.synth.replicate import lut, unused_bits

CARRY = "CCU2C"
_PINS = ("A", "B", "C", "D", "S")
_ADDER = "1001011010101010"  # Yosys's: it propagates A ^ B ^ C, and else gives A.


def trim_carries(module: dict[str, Any]) -> None:
    """Spare every chain of a Yosys module the slices at its ends, in place."""
    cells, unused, read = module["cells"], unused_bits(module), _readings(module)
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


def absorb_luts(module: dict[str, Any]) -> int:
    """Move LUTs into the half cells that alone read them, in place. Returns how many."""
    cells, read = module["cells"], _readings(module)
    luts = {c["connections"]["Z"][0]: name for name, c in cells.items() if c["type"] == "LUT4"}
    before = len(cells)
    for cell, half in product([cell for cell in cells.values() if cell["type"] == CARRY], "01"):
        operands = (cell["connections"][pin + half][0] for pin in "AB")
        own = [bit for bit in operands if bit in luts and read[bit] == 1]
        for chosen in (own, own[:1], own[1:]):
            if chosen and _absorb(cell, half, {bit: cells[luts[bit]] for bit in chosen}):
                for bit in chosen:
                    del cells[luts[bit]]
                break
    return before - len(cells)


def _absorb(cell: dict[str, Any], half: str, luts: dict[int, dict[str, Any]]) -> bool:
    """Give a half cell the logic of the `luts` that drive these bits, if it fits."""
    pins, table = [cell["connections"][pin + half][0] for pin in "ABCD"], f"INIT{half}"
    ahead = {bit: [each["connections"][pin][0] for pin in "ABCD"] for bit, each in luts.items()}
    reads = (bit for pin in pins for bit in ahead.get(pin, [pin]))
    inputs = list(dict.fromkeys(bit for bit in reads if isinstance(bit, int)))
    if len(inputs) > len(pins):
        return False
    rows = []
    for values in product((0, 1), repeat=len(inputs)):
        level: dict[Any, int] = dict(zip([*inputs, "0", "1"], [*values, 0, 1], strict=True))
        for bit, each in luts.items():
            level[bit] = _entry(each["parameters"]["INIT"], [level[pin] for pin in ahead[bit]])
        address, own = [level[pin] for pin in pins], cell["parameters"][table]
        rows.append((values, _entry(own, address), _entry(own, address[:2])))
    if not (found := _arranged(tuple(rows))):
        return False
    order, cell["parameters"][table] = found
    for pin, place in zip("ABCD", order, strict=True):
        cell["connections"][pin + half] = [[*inputs, *"1111"][place]]
    return True


@cache
def _arranged(rows: tuple[tuple[tuple[int, ...], int, int], ...]) -> tuple[list[int], str] | None:
    """The input for each pin and the table, from rows of inputs, propagate and carry.

    The carry that is not propagated comes from the table's low quarter, where C and D are 0.
    """
    for order in permutations(range(4)):
        entries = set()
        for values, propagates, carry in rows:
            address = sum([*values, 1, 1, 1, 1][place] << pin for pin, place in enumerate(order))
            entries |= {(address, propagates)} | (set() if propagates else {(address & 3, carry)})
        if len(table := dict(entries)) == len(entries):
            return list(order), "".join(str(table.get(at, 0)) for at in reversed(range(16)))
    return None


def _entry(table: str, address: list[int]) -> int:
    return int(table[-1 - sum(bit << place for place, bit in enumerate(address))])


def _readings(module: dict[str, Any]) -> Counter[int | str]:
    """How many pins and ports read each net."""
    read = Counter(bit for port in module["ports"].values() for bit in port["bits"])
    for cell in module["cells"].values():
        inputs = (port for port, way in cell["port_directions"].items() if way == "input")
        read.update(bit for port in inputs for bit in cell["connections"].get(port, ()))
    return read


def _is_adder(cell: dict[str, Any]) -> bool:
    parameters, pins = cell["parameters"], cell["connections"]
    is_plain = all(pins[f"C{n}"] in (["0"], ["1"]) and pins[f"D{n}"] == ["1"] for n in range(2))
    return is_plain and list(parameters.values()) == [_ADDER, _ADDER, "NO", "NO"]


def _shift(chain: list[dict[str, Any]]) -> None:
    """Move every bit up by half a cell, into the spare half at the end."""
    halves = [(cell["connections"], n) for cell in chain for n in range(2)]
    for (pins, n), (below, m) in zip(halves[:0:-1], halves[-2::-1], strict=True):
        pins.update({f"{pin}{n}": below[f"{pin}{m}"] for pin in _PINS})
