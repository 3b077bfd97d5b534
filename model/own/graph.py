"""A rule as a graph of operations on the values of one bin."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto

from scfde.model.errors import InputError
from scfde.model.own.rule import Declared


class Op(IntEnum):
    """What a node does. All up to CAST are exact, and those after QUOTIENT have no integer form."""

    SPECTRUM = auto()
    ERROR = auto()
    CONSTANT = auto()  # `value`
    PARAMETER = auto()  # the parameter `name`, times `value`
    STATE = auto()  # `name` as the last update left it, or else `value`
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    CONJUGATE = auto()
    REAL = auto()
    IMAGINARY = auto()
    NORM = auto()  # |x|²
    SUM = auto()  # over the taps
    MEAN = auto()
    LESS = auto()  # 1 or 0
    SELECT = auto()  # the second operand where the first is 1, else the third
    CAST = auto()  # to the signal `name`
    QUOTIENT = auto()  # in the format of the signal `name`; 0 if the divisor is
    DIVIDE = auto()  # a quotient that no signal takes
    ABS = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    TANH = auto()
    POWER = auto()


CASTS = (Op.CAST, Op.QUOTIENT)
_REAL = (Op.REAL, Op.IMAGINARY, Op.NORM, Op.LESS, Op.ABS)


@dataclass(frozen=True)
class Node:
    """An operation on earlier nodes, which `operands` gives by their indices.

    The result is one number, or with `per_tap` one for each tap. If it is real, it lies from `low`
    to `high`. `where` is the user's file and line.
    """

    op: Op
    operands: tuple[int, ...] = ()
    name: str = ""
    value: complex = 0
    is_complex: bool = False
    per_tap: bool = False
    low: float = -math.inf
    high: float = math.inf
    where: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True)
class Graph:
    """A whole update. `direction` is the node of the spectrum or of a cast, and `step` of a cast.

    `stored` gives the cast that each state keeps for the next update.
    """

    nodes: tuple[Node, ...]
    declared: Mapping[str, Declared]
    direction: int
    step: int
    stored: Mapping[str, int]

    def check_buildable(self, rule: str) -> None:
        """Refuse an operation that only floating point has."""
        for node in self.nodes:
            if node.op == Op.DIVIDE:
                raise InputError(
                    f"{node.where}: a quotient needs a format, so in fixed point it must be "
                    "assigned to a declared signal, or returned, before anything is done with it"
                )
            if node.op > Op.DIVIDE:
                what = {
                    Op.ABS: "abs of a complex value, unless it is squared,",
                    Op.POWER: "a power other than a small whole number",
                }
                raise InputError(
                    f"{node.where}: {what.get(node.op, node.op.name.lower())} cannot be built; "
                    f"{rule} runs on the float engine only"
                )

    def casts(self, name: str) -> list[Node]:
        """The assignments to a signal."""
        return [node for node in self.nodes if node.op in CASTS and node.name == name]

    def sources(self, indices: Iterable[int]) -> set[int]:
        """These nodes and all that they are computed from, in this update or an earlier one."""
        found, waiting = set(), list(indices)
        while waiting:
            if (index := waiting.pop()) not in found:
                found.add(index)
                node = self.nodes[index]
                waiting += [self.stored[node.name]] if node.op == Op.STATE else node.operands
        return found

    def pruned(self) -> "Graph":
        """The graph without the nodes that no cast needs."""
        casts = (index for index, node in enumerate(self.nodes) if node.op in CASTS)
        new = {old: n for n, old in enumerate(sorted(self.sources([self.direction, *casts])))}
        kept = (self.nodes[old] for old in new)
        nodes = tuple(replace(n, operands=tuple(new[old] for old in n.operands)) for n in kept)
        stored = {name: new[old] for name, old in self.stored.items() if old in new}
        return Graph(nodes, self.declared, new[self.direction], new[self.step], stored)


class GraphBuilder:
    """Collects nodes. It works out the type of each, and makes equal exact ones only once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Node, int] = {}

    def put(self, node: Node) -> int:
        """Add a node as it is; returns its index."""
        if node.op in CASTS or node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def constant(self, number: complex, where: str) -> int:
        """Add a number."""
        value = complex(number)
        bounds = (-math.inf, math.inf) if value.imag else (value.real, value.real)
        return self.put(Node(Op.CONSTANT, (), "", value, bool(value.imag), False, *bounds, where))

    def apply(self, op: Op, *operands: int, name: str = "", where: str = "") -> int:
        """Add an operation."""
        given = [self.nodes[index] for index in operands]
        is_complex = op not in _REAL and any(x.is_complex for x in given)
        per_tap = op not in (Op.SUM, Op.MEAN) and any(x.per_tap for x in given)
        low, high = (-math.inf, math.inf) if is_complex else _bounds(op, given)
        return self.put(Node(op, operands, name, 0, is_complex, per_tap, low, high, where))


def _bounds(op: Op, operands: list[Node]) -> tuple[float, float]:
    """Their purpose is to find the signals that need no sign bit."""
    a, b = operands[0], operands[-1]
    if op == Op.ADD:
        return a.low + b.low, a.high + b.high
    if op == Op.SUBTRACT:
        return a.low - b.high, a.high - b.low
    if op == Op.MULTIPLY:
        corners = [x * y if x and y else 0 for x in (a.low, a.high) for y in (b.low, b.high)]
        return min(corners), max(corners)
    if op == Op.SELECT:
        return min(operands[1].low, b.low), max(operands[1].high, b.high)
    if op == Op.LESS:
        return 0, 1
    keeps_sign = op in (Op.SUM, Op.MEAN, Op.DIVIDE, *CASTS) and min(a.low, b.low) >= 0
    return 0 if keeps_sign or op in (Op.NORM, Op.ABS) else -math.inf, math.inf
