"""Where the logic should lie, before any cell has a place of its own.

Connections pull cells together, and crowded cells repel each other like charges, as in ePlace (Lu
et al., 2015). The repulsion starts weak and grows until the cells hardly overlap. LUTs and
flip-flops each have a field, and fillers without connections take up the room that is spare.
"""

import numpy as np
from scipy import fft

from scfde.flow.synth.packed import (
    COLUMNS,
    FIRST_COLUMN,
    PLACES,
    PRODUCT,
    REGISTER,
    ROWS,
    Graph,
    Indices,
    urgency,
)
from scfde.model.arrays import Real
from scfde.model.jit import kernel

_STEPS, _MOMENTUM = 1000, 0.93
_GRID = (128, 96)
# The share of the places that cells and fillers take. The rest lets wires through.
_DENSITY = 0.92
_FILLER = 4  # A filler counts as so many cells.
# The Laplacian's eigenvalue for each cosine. The constant one gives no force.
_EIGENVALUES = np.add.outer(*((np.pi * np.arange(size) / size) ** 2 for size in _GRID))
_EIGENVALUES[0, 0] = np.inf


def spread(graph: Graph, pinned: Real, rng: np.random.Generator) -> tuple[Real, Real]:
    """The x and y of each cell, in tiles, and the urgency of each connection.

    The multipliers and block RAMs stay at `pinned`.
    """
    cells, room = len(graph.kind), _DENSITY * PLACES * COLUMNS * len(ROWS)
    planes, count = [], cells
    for own in (np.flatnonzero(graph.kind < REGISTER), np.flatnonzero(graph.kind == REGISTER)):
        fillers = max(0, int(room - len(own)) // _FILLER)
        planes.append(np.r_[own, count : count + fillers])
        count += fillers
    head, charge = np.r_[graph.head, cells:count], np.where(np.arange(count) < cells, 1.0, _FILLER)
    shift = np.zeros((count, 2))
    shift[:cells, 0] = graph.offset / PLACES
    lowest, highest = (FIRST_COLUMN, ROWS[0]), (FIRST_COLUMN + COLUMNS - 1.0, ROWS[-1])
    limit = np.tile(highest, (count, 1))
    np.minimum.at(limit, head, highest - shift)
    heads = rng.uniform(lowest, highest, (count, 2))
    heads[:cells] = rng.normal(heads.mean(axis=0), 1, (cells, 2))
    blocks = np.flatnonzero(graph.kind >= PRODUCT)
    heads[blocks] = pinned[blocks]

    wires = np.flatnonzero(graph.weight * (head[graph.source] != head[graph.sink]))
    source, sink = graph.source[wires], graph.sink[wires]
    urgent, speed = np.zeros_like(graph.weight), np.zeros_like(heads)
    mass = np.bincount(head, charge, count)
    schedule = zip(np.geomspace(1e-4, 3, _STEPS), np.geomspace(8, 0.5, _STEPS), strict=True)
    for step, (repulsion, softness) in enumerate(schedule):
        positions = heads[head] + shift
        if step % 10 == 0:
            if step > 0.3 * _STEPS:  # Until then the cells lie in a heap, and every path is short.
                urgent = urgency(graph, positions, urgent)
            weight = (graph.weight + urgent)[wires]
            springs = np.bincount(head[np.r_[source, sink]], np.r_[weight, weight], count)
        force = _pull(positions, source, sink, weight, softness)
        for plane in planes:
            _push(force, positions, plane, charge, repulsion * _field(positions, plane, charge))
        stiffness = springs / softness + repulsion * PLACES * mass + 1e-9
        for axis in range(2):
            pull = 0.8 * np.bincount(head, force[:, axis], count) / stiffness
            speed[:, axis] = _MOMENTUM * speed[:, axis] + pull
        speed[blocks] = 0
        heads = np.clip(heads + speed, lowest, limit)
    return (heads[head] + shift)[:cells], urgent


def _field(positions: Real, plane: Indices, charge: Real) -> Real:
    """The force on a unit charge in each tile, from Poisson's equation."""
    excess = _charges(positions, plane, charge)
    logic = excess[FIRST_COLUMN : FIRST_COLUMN + COLUMNS, ROWS[0] : ROWS[-1] + 1]
    logic -= excess.sum() / logic.size
    return -np.stack(np.gradient(fft.idctn(fft.dctn(excess) / _EIGENVALUES)), axis=2)


@kernel
def _charges(positions: Real, plane: Indices, charge: Real) -> Real:
    """The charge in each tile. A cell's is shared among the four tiles around it."""
    total = np.zeros(_GRID)
    for cell in plane:
        x, y = positions[cell, 0], positions[cell, 1]
        for i in (int(x), int(x) + 1):
            for j in (int(y), int(y) + 1):
                total[i, j] += charge[cell] * (1 - abs(x - i)) * (1 - abs(y - j))
    return total


@kernel
def _push(force: Real, positions: Real, plane: Indices, charge: Real, field: Real) -> None:
    for cell in plane:
        x, y = positions[cell, 0], positions[cell, 1]
        for i in (int(x), int(x) + 1):
            for j in (int(y), int(y) + 1):
                share = charge[cell] * (1 - abs(x - i)) * (1 - abs(y - j))
                for axis in range(2):
                    force[cell, axis] += share * field[i, j, axis]


@kernel
def _pull(positions: Real, source: Indices, sink: Indices, weight: Real, softness: float) -> Real:
    """The force of the connections. It is a spring's within `softness` tiles, and then constant."""
    force = np.zeros_like(positions)
    for at in range(len(source)):
        for axis in range(2):
            apart = positions[sink[at], axis] - positions[source[at], axis]
            pull = weight[at] * apart / np.sqrt(apart * apart + softness * softness)
            force[source[at], axis] += pull
            force[sink[at], axis] -= pull
    return force
