"""A user's rule in integers. Its graph becomes a program, which one kernel runs for any rule.

The program's memory is rows of N words, one for each bin. A value takes a row for each part of each
tap, in the order of the other rules' arrays: taps × parts × N.
"""

from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scfde.fixedpoint.arithmetic import FormatTable, cast, divide
from scfde.fixedpoint.own import (
    direction_signal,
    hardware_graph,
    literal_words,
    parameter_values,
    parameter_words,
    start_words,
)
from scfde.fixedpoint.rules import ADAPTATION, BitTrueRule
from scfde.fixedpoint.signals import (
    CARRIER_LOOP,
    FILTER,
    MAX_EXACT_BITS,
    ONE,
    RECIPROCAL,
    Bits,
    Bounds,
    Signal,
    SignalFormats,
)
from scfde.fixedpoint.tables import Words
from scfde.model.algorithms import Algorithm
from scfde.model.errors import InputError
from scfde.model.jit import inline_kernel, no_alloc_kernel
from scfde.model.own.graph import CASTS, Graph, Node, Op
from scfde.model.settings import Settings

MAX_PARAMETER_BITS = 18

Rows = tuple[int, int]  # the first row and the stride
_ZEROS: Rows = 0, 0
_EACH_TAP: Rows = 0, 1  # for an instruction that writes no rows


class Opcode(IntEnum):
    """What an instruction writes, from the rows a, b and c and the numbers x and y."""

    CAST = 0  # its own rows, which have x fraction bits, cast to the signal y
    DIVIDE = 1  # likewise, divided by the rows of a
    SPECTRUM = 2  # part x of v
    ERROR = 3  # part x of e
    DIRECTION = 4  # nothing: a is part x of the direction
    STEP = 5  # nothing: a is part x of the step
    COPY = 6  # a
    COMBINE = 7  # a·x + b·y
    MULTIPLY = 8  # a·b
    ACCUMULATE = 9  # what is there, plus a·b·x
    SUM = 10  # of x rows from a on, y apart
    LESS = 11  # a·x < b·y
    SELECT = 12  # a·x where c is set, else b·y
    ORIENT = 13  # a, negated where b is negative


class Instruction(NamedTuple):
    """It writes `length` rows. A place is a first row, and the stride from tap to tap."""

    code: int
    length: int
    x: int
    y: int
    out: int
    out_stride: int
    a: int = 0
    a_stride: int = 0
    b: int = 0
    b_stride: int = 0
    c: int = 0
    c_stride: int = 0


CODE, LENGTH, X, Y, OUT, _, A, _, B, _, C, _ = range(len(Instruction._fields))


class OwnState(NamedTuple):
    """The program, its memory, which holds the rule's states too, and the latest results."""

    instructions: Words
    memory: Words
    direction: Words
    step: Words
    directs: bool  # whether the direction is other than v

    @no_alloc_kernel
    def adapt(self, table: FormatTable, v: Words, e: Words, updates: int) -> tuple[Words, Words]:
        """Run the program once."""
        _run(self, table, v, e)
        return self.direction if self.directs else v, self.step


@no_alloc_kernel
def _run(state: OwnState, table: FormatTable, v: Words, e: Words) -> None:
    memory, bins = state.memory, e.shape[1]
    for index in range(len(state.instructions)):
        line = state.instructions[index]
        code, x, y = line[CODE], line[X], line[Y]
        if code <= Opcode.DIVIDE:
            words = memory[line[OUT] * bins :][: line[LENGTH] * bins]
            if code == Opcode.CAST:
                cast(table, y, words, x)
            else:
                divide(table, y, words, memory[line[A] * bins :][: words.size], x)
            continue
        for tap in range(line[LENGTH]):
            out = memory[(line[OUT] + tap * line[OUT + 1]) * bins :]
            a = memory[(line[A] + tap * line[A + 1]) * bins :]
            if code == Opcode.SPECTRUM:
                _copy(v[tap, x], out, bins)
            elif code == Opcode.ERROR:
                _copy(e[x], out, bins)
            elif code == Opcode.DIRECTION:
                _copy(a, state.direction[tap, x], bins)
            elif code == Opcode.STEP:
                _copy(a, state.step[x], bins)
            else:
                b = memory[(line[B] + tap * line[B + 1]) * bins :]
                c = memory[(line[C] + tap * line[C + 1]) * bins :]
                _compute(code, out, (a, b, c), (x, y), bins)


@inline_kernel
def _copy(source: Words, out: Words, bins: int) -> None:
    for n in range(bins):
        out[n] = source[n]


@inline_kernel
def _compute(
    code: int, out: Words, rows: tuple[Words, Words, Words], numbers: tuple[int, int], bins: int
) -> None:
    (a, b, c), (x, y) = rows, numbers
    if code == Opcode.COPY:
        _copy(a, out, bins)
    elif code == Opcode.COMBINE:
        for n in range(bins):
            out[n] = a[n] * x + b[n] * y
    elif code == Opcode.MULTIPLY:
        for n in range(bins):
            out[n] = a[n] * b[n]
    elif code == Opcode.ACCUMULATE:
        for n in range(bins):
            out[n] += a[n] * b[n] * x
    elif code == Opcode.SUM:
        _copy(a, out, bins)
        for tap in range(1, x):
            term = a[tap * y * bins :]
            for n in range(bins):
                out[n] += term[n]
    elif code == Opcode.LESS:
        for n in range(bins):
            out[n] = a[n] * x < b[n] * y
    elif code == Opcode.SELECT:
        for n in range(bins):
            out[n] = a[n] * x if c[n] else b[n] * y
    else:
        for n in range(bins):
            out[n] = -a[n] if b[n] < 0 else a[n]


class Assembly(NamedTuple):
    """The instructions, each row's word after a restart, and whether they make a direction."""

    instructions: Words
    first_words: Words
    directs: bool


class _Held(NamedTuple):
    """Where a node's value is. `parts` has the real rows, and any imaginary ones."""

    parts: list[Rows]
    bits: Bits

    def part(self, index: int) -> Rows:
        return self.parts[index] if index < len(self.parts) else _ZEROS


@lru_cache(maxsize=1024)
def assembled(settings: Settings, formats: SignalFormats) -> Assembly:
    """The program of the user's rule of `settings`. No value in it is past 62 bits."""
    return _Assembler(settings, formats).assembly()


class _Assembler:
    def __init__(self, settings: Settings, formats: SignalFormats) -> None:
        self._graph = hardware_graph(settings)
        self._taps, self._formats = settings.spreading, formats
        self._parameters = parameter_words(settings, formats)
        self._instructions: list[Instruction] = []
        self._words = [0]
        self._held: list[_Held] = []

    def assembly(self) -> Assembly:
        graph, held = self._graph, self._held
        for node in graph.nodes:
            held.append(self._operation(node) if node.operands else self._leaf(node))
        for node, state in zip(graph.nodes, held, strict=True):
            for part, rows in enumerate(state.parts if node.op == Op.STATE else ()):
                self._emit(Opcode.COPY, rows, (0, 0), held[graph.stored[node.name]].part(part))
        directs = graph.nodes[graph.direction].op != Op.SPECTRUM
        for part in range(2):
            self._emit(Opcode.STEP, _ZEROS, (part, 0), held[graph.step].part(part))
            if directs:
                self._emit(Opcode.DIRECTION, _EACH_TAP, (part, 0), held[graph.direction].part(part))
        return Assembly(np.array(self._instructions, np.int64), np.array(self._words), directs)

    def _leaf(self, node: Node) -> _Held:
        if node.op == Op.CONSTANT:
            *words, fraction = literal_words(node.value)
            bits = Bits(max(map(abs, words)).bit_length() - fraction, fraction)
            return _Held(self._new(node, *words), bits)
        fmt = self._formats[node.name or node.op.name.lower()]
        if node.op == Op.PARAMETER:
            return _Held(self._new(node, self._parameters[node.name]), fmt.bits)
        if node.op == Op.STATE:
            return _Held(self._new(node, *start_words(node.value, fmt)), fmt.bits)
        parts = self._new(node)
        is_read = any(len(self._held) in other.operands for other in self._graph.nodes)
        for part, rows in enumerate(parts if is_read else ()):
            self._emit(Opcode[node.op.name], rows, (part, 0))
        return _Held(parts, fmt.bits)

    def _operation(self, node: Node) -> _Held:
        given = [self._held[index] for index in node.operands]
        a, b = given[0], given[-1]
        if node.op in (Op.REAL, Op.IMAGINARY):
            return _Held([a.part(0 if node.op == Op.REAL else 1)], a.bits)
        if node.op in CASTS:
            return self._cast(node, a, b)
        out = self._new(node)
        if node.op in (Op.MULTIPLY, Op.NORM):
            bits = self._product(node, out, a, b)
        elif node.op in (Op.SUM, Op.MEAN):
            bits = a.bits.summed(self._taps)
            if node.op == Op.MEAN:
                bits = Bits(a.bits.whole, a.bits.fraction + self._taps.bit_length() - 1)
            for part, rows in enumerate(out):
                self._emit(Opcode.SUM, rows, (self._taps, a.part(part)[1]), a.part(part))
        elif node.op == Op.CONJUGATE:
            bits = a.bits
            for part, rows in enumerate(out):
                self._emit(Opcode.COMBINE, rows, (1 - 2 * part, 0), a.part(part))
        else:
            bits = self._aligned(node, out, given[-2], b, a)
        return _Held(out, _checked(node, bits))

    def _aligned(self, node: Node, out: list[Rows], a: _Held, b: _Held, flag: _Held) -> Bits:
        """A sum, a difference, a comparison or a selection."""
        bits = _checked(node, a.bits + b.bits)
        x, y = (1 << bits.fraction - each.bits.fraction for each in (a, b))
        code = {Op.LESS: Opcode.LESS, Op.SELECT: Opcode.SELECT}.get(node.op, Opcode.COMBINE)
        factors = x, -y if node.op == Op.SUBTRACT else y
        for part, rows in enumerate(out):
            self._emit(code, rows, factors, a.part(part), b.part(part), flag.part(0))
        if node.op == Op.SELECT:
            return Bits(bits.whole - 1, bits.fraction)
        return ONE if node.op == Op.LESS else bits

    def _product(self, node: Node, out: list[Rows], a: _Held, b: _Held) -> Bits:
        """Each part of one times each of the other, with i·i = −1; a norm has a for b."""
        pairs = [(i, j) for i in range(len(a.parts)) for j in range(len(b.parts))]
        if node.op == Op.NORM:
            pairs = [(i, j) for i, j in pairs if i == j]
        for part, rows in enumerate(out):
            for count, (i, j) in enumerate(pair for pair in pairs if sum(pair) % 2 == part):
                code = Opcode.ACCUMULATE if count else Opcode.MULTIPLY
                sign = -1 if i and j and node.op == Op.MULTIPLY else 1
                self._emit(code, rows, (sign, 0), a.parts[i], b.parts[j])
        return (a.bits * b.bits).summed(len(pairs) // len(out))

    def _cast(self, node: Node, a: _Held, divisor: _Held) -> _Held:
        """All casts to one signal leave the same kind of record in a trace: parts, and how many."""
        fmt, signal = self._formats[node.name], list(self._formats).index(node.name)
        alike = self._graph.casts(node.name)
        whole = replace(node, is_complex=any(each.is_complex for each in alike))
        out = self._new(whole)
        count = len(out) * (self._taps if node.per_tap else 1)

        def in_place(code: Opcode, fraction: int, divisors: int = 0) -> None:
            line = Instruction(code, count, fraction, signal, out[0][0], 1, divisors)
            self._instructions.append(line)

        if node.op == Op.QUOTIENT:  # The divider takes no negative divisor.
            sizes, sign = self._new(whole), divisor.part(0)
            for part, (rows, size) in enumerate(zip(out, sizes, strict=True)):
                self._emit(Opcode.ORIENT, rows, (0, 0), a.part(part), sign)
                self._emit(Opcode.ORIENT, size, (0, 0), sign, sign)
            in_place(Opcode.DIVIDE, a.bits.fraction - divisor.bits.fraction, sizes[0][0])
        else:
            _checked(node, Bits(a.bits.whole, max(a.bits.fraction, fmt.fraction)))
            _checked(node, Bits(-fmt.fraction, a.bits.fraction))
            for part, rows in enumerate(out):
                self._emit(Opcode.COPY, rows, (0, 0), a.part(part))
            in_place(Opcode.CAST, a.bits.fraction)
            if any(each.op == Op.QUOTIENT for each in alike):
                in_place(Opcode.CAST, fmt.fraction)
        return _Held(out if node.is_complex else out[:1], fmt.bits)

    def _new(self, node: Node, re: int = 0, im: int = 0) -> list[Rows]:
        """Rows for a node's value, and the words that they start with."""
        first, words = len(self._words), [re, im] if node.is_complex else [re]
        self._words += words * (self._taps if node.per_tap else 1)
        stride = len(words) if node.per_tap else 0
        return [(first + part, stride) for part in range(len(words))]

    def _emit(self, code: Opcode, out: Rows, numbers: tuple[int, int], *operands: Rows) -> None:
        places = (number for rows in (out, *operands) for number in rows)
        self._instructions.append(Instruction(code, self._taps if out[1] else 1, *numbers, *places))


def _checked(node: Node, bits: Bits) -> Bits:
    if (count := bits.whole + bits.fraction) > MAX_EXACT_BITS:
        raise InputError(
            f"{node.where}: an exact value here takes {count} bits, past the limit of "
            f"{MAX_EXACT_BITS}; assign a part of it to a signal, or shorten the words behind it"
        )
    return bits


def _signals(graph: Graph) -> dict[str, Signal]:
    """The declared ones in their order, then those that the direction and any division need."""
    divisors = [node.operands[1] for node in graph.nodes if node.op == Op.QUOTIENT]
    terms = {graph.nodes[index].name for index in graph.sources(divisors)}
    signals = {}
    for name, declared in graph.declared.items():
        if name in FILTER | ADAPTATION | CARRIER_LOOP | RECIPROCAL or name.endswith("_scaled"):
            raise InputError(f"{declared.where}: the core uses the name {name}; choose another")
        meaning = " ".join(declared.meaning.split()) or f"a {declared.kind} of the rule"
        meaning = "".join(filter(str.isprintable, meaning))
        if declared.kind == "parameter":
            signed = declared.least < 0
            signals[name] = Signal(meaning, signed, max_width=MAX_PARAMETER_BITS, is_input=True)
        else:
            casts = graph.casts(name)
            signed = declared.value.real < 0 or any(node.low < 0 for node in casts)
            signed |= bool(declared.value.imag)
            signals[name] = Signal(meaning, signed, is_square=not signed, in_divisor=name in terms)
    if direction_signal(graph) == "direction":
        signals.setdefault("direction", Signal("k, the direction of a bin's weight update"))
    return signals | (RECIPROCAL if divisors else {})


@lru_cache(maxsize=64)
def _rule(own: Algorithm) -> BitTrueRule:
    signals, direction = _signals(own.graph), direction_signal(own.graph)
    return BitTrueRule(signals, direction, _start, _bounds, parameter_values)


def _start(settings: Settings, formats: SignalFormats) -> OwnState:
    program, bins = assembled(settings, formats), settings.block_size
    return OwnState(
        program.instructions,
        np.repeat(program.first_words, bins),
        np.zeros((settings.spreading, 2, bins), dtype=np.int64),
        np.zeros((2, bins), dtype=np.int64),
        program.directs,
    )


def _bounds(settings: Settings, formats: SignalFormats, x: Mapping[str, Bits]) -> Bounds:
    """The assembler checks every value itself, since it knows the user's lines."""
    assembled(settings, formats)
    return iter(())


RULE = _rule
