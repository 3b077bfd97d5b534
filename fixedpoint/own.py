"""What the bit-true model and the RTL of a user's rule share: its graph and its constants.

Both are restated for the spectra as the hardware scales them. Where log₂ N is odd, the FFTs give
s·v and s·e, with s = √½. A value is then called odd if it holds s times what the user wrote, and
even if it holds just that. Since s² is a shift, this costs nothing until an even value meets an odd
one in a sum, a comparison or a selection. There the even one is multiplied by s, in a constant or a
parameter if it has one to itself.
"""

import math
from collections import Counter
from dataclasses import replace
from functools import lru_cache

from scfde.fixedpoint.signals import Format, SignalFormats
from scfde.fixedpoint.tables import spectrum_power
from scfde.model.algorithms import Algorithm
from scfde.model.errors import InputError
from scfde.model.own.graph import Graph, GraphBuilder, Op
from scfde.model.settings import Settings

LITERAL_BITS = 16


def hardware_graph(settings: Settings) -> Graph:
    """The graph that the bit-true engines run for the user's rule of `settings`."""
    own = settings.algorithm
    return own.graph if spectrum_power(settings.block_size) == 1 else _rescaled(own)


def direction_signal(graph: Graph) -> str:
    """The signal whose format the direction has."""
    return graph.nodes[graph.direction].name or "spectrum"


def parameter_values(settings: Settings) -> dict[str, float]:
    """The parameters of a user's rule, for the spectra as they are scaled."""
    given, nodes = settings.parameters, hardware_graph(settings).nodes
    return {n.name: given[n.name] * n.value.real for n in nodes if n.op == Op.PARAMETER}


def parameter_words(settings: Settings, formats: SignalFormats) -> dict[str, int]:
    """The word that the bit-true model uses for each parameter of a user's rule."""
    words = {}
    for name, value in parameter_values(settings).items():
        fmt, given = formats[name], settings.parameters[name]
        words[name] = word = round(value / fmt.lsb)
        if value and not (word and fmt.smallest <= word <= fmt.largest):
            unit = fmt.lsb * given / value
            raise InputError(
                f"{hardware_graph(settings).declared[name].where}: {name} = {given:g} does not fit "
                f"its format, which holds {unit:g} to {unit * fmt.largest:g}; change it in the "
                "formats file, or search again"
            )
    return words


def literal_words(value: complex) -> tuple[int, int, int]:
    """A number's two parts with at most `LITERAL_BITS` significant bits, and their fraction bits.

    >>> literal_words(0.75), literal_words(-8j), literal_words(0.1)
    ((3, 0, 2), (0, -1, -3), (52429, 0, 19))
    """
    if not value:
        return 0, 0, 0
    fraction = LITERAL_BITS - math.frexp(max(abs(value.real), abs(value.imag)))[1]
    re, im = (round(math.ldexp(part, fraction)) for part in (value.real, value.imag))
    while re % 2 == im % 2 == 0:
        re, im, fraction = re // 2, im // 2, fraction - 1
    return re, im, fraction


def start_words(value: complex, fmt: Format) -> tuple[int, int]:
    """The nearest words to the two parts of a state's first value."""
    re, im = (
        min(max(round(x / fmt.lsb), fmt.smallest), fmt.largest) for x in (value.real, value.imag)
    )
    return re, im


@lru_cache(maxsize=64)
def _rescaled(own: Algorithm) -> Graph:
    # A state is odd if what it is given is. Where that never settles, its cast makes it so.
    states = dict.fromkeys(own.graph.stored, 0)
    for _ in own.graph.stored:
        natural = _Rescaling(own.graph, states).natural
        states = {name: max(states[name], natural[at]) for name, at in own.graph.stored.items()}
    return _Rescaling(own.graph, states).graph


class _Rescaling:
    """Copies a graph. A node's degree k means that it holds s^k times the user's value."""

    def __init__(self, graph: Graph, states: dict[str, int]) -> None:
        self._old, self._builder = graph.nodes, GraphBuilder()
        self._uses = Counter(operand for node in graph.nodes for operand in node.operands)
        self._new: list[int] = []
        self._degrees: list[int] = []
        self.natural: list[int] = []
        wanted = {at: states[name] for name, at in graph.stored.items()}
        for index, node in enumerate(graph.nodes):
            if node.op == Op.STATE:
                wanted[index] = states[node.name]
            if index == graph.step:  # The weights are as the user has them.
                wanted[index] = -self._degrees[graph.direction]
            self.natural.append(self._degree(index) % 2)
            self._degrees.append(wanted.get(index, self.natural[-1]))
            self._new.append(self._copy(index, self._degrees[-1]))
        outputs = self._new[graph.direction], self._new[graph.step]
        stored = {name: self._new[at] for name, at in graph.stored.items()}
        self.graph = Graph(tuple(self._builder.nodes), graph.declared, *outputs, stored).pruned()

    def _degree(self, index: int) -> int:
        """The degree that a node comes out with, from its operands as they are."""
        op, given = self._old[index].op, [self._degrees[x] for x in self._old[index].operands]
        if op in (Op.SPECTRUM, Op.ERROR):
            return 1
        if op in (Op.MULTIPLY, Op.NORM):
            return given[0] + given[-1]
        if op == Op.QUOTIENT:
            return given[0] - given[1]
        return 0 if op == Op.LESS else max(given, default=0)

    def _copy(self, index: int, degree: int) -> int:
        """A new node for an old one, with that degree."""
        node, more = self._old[index], degree - self._degree(index)
        wanted = [self._degrees[operand] for operand in node.operands]
        if node.op in (Op.ADD, Op.SUBTRACT, Op.LESS, Op.SELECT):
            first = 1 if node.op == Op.SELECT else 0  # A selection's flag has no degree.
            wanted[first:] = [max(wanted[first:])] * 2
        elif node.op in (Op.CAST, Op.QUOTIENT):
            wanted[0], more = wanted[0] + more, 0
        elif node.op == Op.MULTIPLY and self._absorbs(index):
            wanted[0 if self._absorbs(node.operands[0]) else 1] += more
            more = 0
        elif not node.operands:
            node, more = replace(node, value=node.value * 0.5 ** (more / 2)), 0
        operands = tuple(map(self._at, node.operands, wanted))
        return self._times(self._builder.put(replace(node, operands=operands)), more)

    def _at(self, index: int, degree: int) -> int:
        """An earlier node with that degree."""
        if degree == self._degrees[index]:
            return self._new[index]
        if self._old[index].op == Op.CONSTANT or self._absorbs(index):
            return self._copy(index, degree)
        return self._times(self._new[index], degree - self._degrees[index])

    def _absorbs(self, index: int) -> bool:
        """Whether a node is a parameter or a multiple of one, and nothing else reads either."""
        node = self._old[index]
        is_multiple = node.op == Op.MULTIPLY and any(map(self._absorbs, node.operands))
        return self._uses[index] == 1 and (node.op == Op.PARAMETER or is_multiple)

    def _times(self, new: int, power: int) -> int:
        if not power:
            return new
        where = self._builder.nodes[new].where
        factor = self._builder.constant(0.5 ** (power / 2), where)
        return self._builder.apply(Op.MULTIPLY, new, factor, where=where)
