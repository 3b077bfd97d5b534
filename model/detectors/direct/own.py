"""A user's rule in floating point, where casts do nothing.

One kernel runs any rule's graph, a node at a time and for all bins at once, so that a new rule
needs no compiling.
"""

import cmath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Real
from scfde.model.detectors import rules
from scfde.model.jit import no_alloc_kernel
from scfde.model.own.graph import Op
from scfde.model.settings import Settings

# The columns of a program: a node's operation, its taps, whether it is complex, and its operands.
OP, TAPS, IS_COMPLEX, FIRST, SECOND, THIRD = range(6)


class DirectOwn(NamedTuple):
    """A row of `program` and a plane of `values`, taps × bins, for each node of the graph."""

    program: NDArray[np.int64]
    values: Complex
    stores: NDArray[np.int64]  # pairs of a state's node and the node of its next value
    direction: int
    step: int

    @no_alloc_kernel
    def adapt(self, weights: Real, v: Real, e: Real, updates: int) -> None:
        """Compute every node, keep the states, and add conj(direction)·step to the weights."""
        program, values = self.program, self.values
        for node in range(len(program)):
            if program[node, OP] == Op.SPECTRUM:
                _from_lanes(v, values[node])
            elif program[node, OP] == Op.ERROR:
                _from_lanes(e, values[node])
            elif program[node, OP] > Op.STATE:
                _compute(program, values, node)
        for pair in range(len(self.stores)):
            state, source = self.stores[pair, 0], self.stores[pair, 1]
            for tap in range(program[state, TAPS]):
                given = values[_row(program, source, tap)]
                for n in range(len(given)):
                    values[state, tap, n] = given[n]
        step, used = values[self.step, 0], values.shape[2] // len(weights)
        for tap in range(weights.shape[1]):
            direction = values[_row(program, self.direction, tap)]
            for g in range(len(weights)):
                for lane in range(used):
                    change = direction[g * used + lane].conjugate() * step[g * used + lane]
                    weights[g, tap, 0, lane] += change.real
                    weights[g, tap, 1, lane] += change.imag


@no_alloc_kernel
def _from_lanes(packed: Real, out: Complex) -> None:
    used = out.shape[1] // len(packed)
    for g in range(len(packed)):
        for tap in range(packed.shape[1]):
            for lane in range(used):
                parts = packed[g, tap, 0, lane], packed[g, tap, 1, lane]
                out[tap, g * used + lane] = complex(parts[0], parts[1])


@no_alloc_kernel
def _row(program: NDArray[np.int64], node: int, tap: int) -> tuple[int, int]:
    """Where a node's bins at one tap are. A node that is one number serves every tap."""
    return node, min(tap, program[node, TAPS] - 1)


@no_alloc_kernel
def _compute(program: NDArray[np.int64], values: Complex, node: int) -> None:
    op, first, size = program[node, OP], program[node, FIRST], values.shape[2]
    if op == Op.SUM or op == Op.MEAN:
        out, taps = values[node, 0], program[first, TAPS]
        scale = 1 / taps if op == Op.MEAN else 1.0
        out[:] = 0
        for tap in range(taps):
            for n in range(size):
                out[n] += values[first, tap, n] * scale
        return
    for tap in range(program[node, TAPS]):
        out, a = values[node, tap], values[_row(program, first, tap)]
        b = values[_row(program, program[node, SECOND], tap)]
        if op == Op.MULTIPLY:
            for n in range(size):
                out[n] = a[n] * b[n]
        elif op == Op.NORM:
            for n in range(size):
                out[n] = a[n].real * a[n].real + a[n].imag * a[n].imag
        elif op == Op.SELECT:
            c = values[_row(program, program[node, THIRD], tap)]
            for n in range(size):
                out[n] = b[n] if a[n].real else c[n]
        elif op <= Op.DIVIDE:
            for n in range(size):
                out[n] = _arithmetic(op, a[n], b[n])
        else:
            for n in range(size):
                out[n] = _function(op, a[n], b[n])
                if out[n].imag and not program[node, IS_COMPLEX]:
                    out[n] = np.nan  # as NumPy has it for the root of a negative number


@no_alloc_kernel
def _arithmetic(op: int, a: complex, b: complex) -> complex:
    if op == Op.CAST:
        return a
    if op == Op.ADD:
        return a + b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.CONJUGATE:
        return a.conjugate()
    if op == Op.REAL:
        return complex(a.real)
    if op == Op.IMAGINARY:
        return complex(a.imag)
    if op == Op.LESS:
        return 1 + 0j if a.real < b.real else 0j
    return complex(a.real / b.real, a.imag / b.real) if b.real else 0j


@no_alloc_kernel
def _function(op: int, a: complex, b: complex) -> complex:
    if op == Op.ABS:
        return complex(abs(a))
    if op == Op.SQRT:
        return cmath.sqrt(a)
    if op == Op.EXP:
        return cmath.exp(a)
    if op == Op.LOG:
        return cmath.log(a)
    if op == Op.TANH:
        return cmath.tanh(a)
    return a**b if a.imag or b.imag else complex(a.real**b.real)


def _start(settings: Settings) -> DirectOwn:
    graph, parameters = settings.algorithm.graph, settings.parameters
    program = np.zeros((len(graph.nodes), THIRD + 1), dtype=np.int64)
    values = np.zeros((len(program), settings.spreading, settings.block_size), dtype=np.complex128)
    stores = []
    for index, node in enumerate(graph.nodes):
        row = node.op, settings.spreading if node.per_tap else 1, node.is_complex, *node.operands
        program[index, : len(row)] = row
        values[index] = parameters[node.name] if node.op == Op.PARAMETER else node.value
        if node.op == Op.STATE:
            stores.append((index, graph.stored[node.name]))
    pairs = np.array(stores, dtype=np.int64).reshape(-1, 2)
    return DirectOwn(program, values, pairs, graph.direction, graph.step)


RULE = rules.FloatRule(_start)
