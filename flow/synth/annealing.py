"""A place for each LUT and flip-flop: first the nearest that is free, and then by annealing.

The places are numbered along the rows. A move swaps two runs of places of equal length, and cuts
no carry chain or LUT RAM. The cost is the length of the connections, with more weight on those of
long paths.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.flow.synth.packed import (
    COLUMNS,
    FIRST_COLUMN,
    PLACES,
    REGISTER,
    ROWS,
    WRITE_PORT,
    Graph,
    Indices,
    urgency,
)
from scfde.model.arrays import Real
from scfde.model.errors import InputError
from scfde.model.jit import inline_kernel, kernel

Narrow = NDArray[np.int32]  # Annealing waits for memory, so its arrays are small.

ROW, EMPTY = COLUMNS * PLACES, -1
_ROW_AT = np.searchsorted(ROWS[:-1], np.arange(ROWS[-1] + 1))
# A carry chain starts with a slice, and a LUT RAM with a tile.
_ALIGNMENTS = np.array([1, 2, PLACES, 1, 1, 1, 1])
# What a move takes along: LUTs with their own flip-flops, a flip-flop of no LUT, or everything.
_LUTS, _LOOSE, _EVERYTHING = range(3)
_RARE_ENABLE, _RARE_RESET = 1, 2
_DETOURS = (0.0, 16.0)  # tiles
_TEMPERATURES = np.geomspace(2.5, 0.35, 100)
_TRIES = 1280  # for each tile at each temperature


class Layout(NamedTuple):
    """The LUT and the flip-flop in each place, and the x and y of each cell."""

    places: Narrow
    tiles: Narrow


class Wires(NamedTuple):
    """For each cell, from `start`, the `other` ends of its connections and their costs per tile."""

    start: Narrow
    other: Narrow
    cost: NDArray[np.float32]


def legalise(graph: Graph, positions: Real) -> Layout:
    """Put each cell in a free place near its position.

    A flip-flop with a rare reset closes its tile to the usual ones. If those then find no place,
    the rare ones start again, and go further to share a tile.
    """
    for detour in _DETOURS:
        if (places := _places(graph, positions, detour)) is not None:
            break
    else:
        raise InputError("the logic does not fit the device; choose smaller sizes or words")
    tiles, (taken, _) = positions.round().astype(np.int32), np.nonzero(places != EMPTY)
    columns = taken % ROW // PLACES + FIRST_COLUMN
    tiles[places[places != EMPTY]] = np.c_[columns, ROWS[taken // ROW]]
    return Layout(places, tiles)


def _places(graph: Graph, positions: Real, detour: float) -> Narrow | None:
    """Long chains choose first, and then flip-flops with controls that few others share."""
    count, registers = len(graph.kind), graph.kind == REGISTER
    length, rarity = np.zeros((2, count), np.int64)
    np.maximum.at(length, graph.head, graph.offset + 1)
    for controls, share in ((graph.enable, _RARE_ENABLE), (graph.reset, _RARE_RESET)):
        usual = np.bincount(controls, registers).argmax()
        np.maximum.at(rarity, graph.head, share * (registers & (controls != usual)))
    sizes = np.bincount(graph.head, minlength=count)
    order = np.lexsort((graph.head, *(-key[graph.head] for key in (sizes, rarity, length))))
    order = order[graph.kind[order] <= REGISTER]
    places = np.full((len(ROWS) * ROW, 2), EMPTY, np.int32)
    for group in np.split(order, np.flatnonzero(np.diff(graph.head[order])) + 1):
        head = graph.head[group[0]]
        x, y = positions[head]
        if not _settle(graph, places, group, x, y, detour * (rarity[head] == _RARE_RESET)):
            return None
    return places


@kernel
def _settle(
    graph: Graph, places: Narrow, group: Indices, x: float, y: float, detour: float
) -> bool:
    """Put the cells of one head in the nearest places that take them, if there are any.

    A tile without flip-flops counts as `detour` tiles further away.
    """
    offsets, planes = graph.offset[group], (graph.kind[group] == REGISTER).astype(np.int64)
    length, step = offsets.max() + 1, _ALIGNMENTS[graph.kind[graph.head[group[0]]]]

    def fill(first: int, is_filled: bool) -> None:
        for at, cell in enumerate(group):
            places[first + offsets[at], planes[at]] = cell if is_filled else EMPTY

    def fits(first: int) -> bool:
        for at in range(len(group)):
            if places[first + offsets[at], planes[at]] != EMPTY:
                return False
        fill(first, True)
        is_legal = _controls_agree(graph, places, first, length)
        fill(first, False)
        return is_legal

    best, x = EMPTY, x - FIRST_COLUMN
    for reach in 2.0 ** np.arange(1, 9):
        left, right = max(0, int(x - reach)) * PLACES, int(x + reach + 2) * PLACES
        for row in range(np.searchsorted(ROWS, y - reach), np.searchsorted(ROWS, y + reach)):
            for place in range(left, min(right, ROW - length + 1), step):
                distance = abs(ROWS[row] - y) + abs(place // PLACES - x)
                tile = (row * ROW + place) // PLACES * PLACES
                if detour and distance < reach and places[tile : tile + PLACES, 1].max() == EMPTY:
                    distance += detour
                if distance < reach and fits(row * ROW + place):
                    best, reach = row * ROW + place, distance
        if best != EMPTY:
            fill(best, True)
            return True
    return False


@inline_kernel
def _controls_agree(graph: Graph, places: Narrow, first: int, length: int) -> bool:
    """Whether the flip-flops can share the tiles that this run of places touches."""
    for tile in range(first // PLACES, (first + length - 1) // PLACES + 1):
        reset = EMPTY
        for place in range(tile * PLACES, (tile + 1) * PLACES, 2):
            pair = places[place, 1], places[place + 1, 1]
            if min(pair) != EMPTY and graph.enable[pair[0]] != graph.enable[pair[1]]:
                return False
            for cell in pair:
                if cell != EMPTY:
                    if reset not in (EMPTY, graph.reset[cell]):
                        return False
                    reset = graph.reset[cell]
    return True


def anneal(graph: Graph, layout: Layout, urgent: Real, rng: np.random.Generator) -> None:
    """Improve a legal layout, in place."""
    # A LUT RAM's write port has no place of its own, and lies in the tile of its head.
    stand_in = np.where(graph.kind == WRITE_PORT, graph.head, np.arange(len(graph.kind)))
    source, sink = stand_in[graph.source], stand_in[graph.sink]
    wired = np.flatnonzero(graph.weight * (source != sink))
    near, far = np.r_[source[wired], sink[wired]], np.r_[sink[wired], source[wired]]
    order = np.argsort(near, kind="stable")
    start = np.searchsorted(near[order], np.arange(len(stand_in) + 1)).astype(np.int32)
    other, connection = far[order].astype(np.int32), np.r_[wired, wired][order]
    for temperature in _TEMPERATURES:
        urgent = urgency(graph, layout.tiles[stand_in].astype(np.float64), urgent)
        wires = Wires(start, other, (graph.weight + urgent)[connection].astype(np.float32))
        _sweep(graph, layout, wires, temperature, rng)
    layout.tiles[:] = layout.tiles[stand_in]


@kernel
def _sweep(
    graph: Graph, layout: Layout, wires: Wires, temperature: float, rng: np.random.Generator
) -> None:
    """Try moves from each tile in turn, so that its neighbourhood stays in the cache."""
    places, batch = layout.places, 32
    # Metropolis's rule: the rise in cost that a move may cause, by the top 12 bits of its draw.
    allowed = temperature * rng.exponential(1, 1 << 12)
    for _ in range(_TRIES // batch):
        for tile in np.flatnonzero((places != EMPTY).reshape(-1, 2 * PLACES).sum(axis=1)):
            for _ in range(batch):
                draw = int(rng.random() * 2**53)
                a, b, length, cargo = _propose(graph, layout, wires, int(tile), draw)
                if length == 0 or abs(a - b) < length:
                    continue
                _swap(graph, places, a, b, length, cargo)
                is_legal = _controls_agree(graph, places, a, length)
                if is_legal and _controls_agree(graph, places, b, length):
                    change = _follow(layout, wires, a, b, length, True)
                    if change <= allowed[draw >> 41]:
                        continue
                    _swap(graph, places, a, b, length, cargo)
                    _follow(layout, wires, a, b, length, False)
                else:
                    _swap(graph, places, a, b, length, cargo)


@inline_kernel
def _propose(
    graph: Graph, layout: Layout, wires: Wires, tile: int, draw: int
) -> tuple[int, int, int, int]:
    """The two first places, the length and the cargo of a move, from 39 random bits.

    The length is 0 if they give none.
    """
    places, none = layout.places, (0, 0, 0, 0)
    a, choice = tile * PLACES + (draw & 7), draw >> 3 & 15
    cargo = _LOOSE if choice < 5 else _LUTS if choice < 11 else _EVERYTHING
    if choice < 14:
        cell = places[a, 1 if cargo == _LOOSE else 0]
        if cell == EMPTY or graph.head[cell] != cell:
            return none
        length, grain = 1, int(_ALIGNMENTS[graph.kind[cell]])
    else:  # A whole slice or tile keeps flip-flops together that share their controls.
        cell, grain = max(places[a, 0], places[a, 1]), 2 if choice == 14 else PLACES
        if cell == EMPTY or a % grain:
            return none
        length = grain

    # Half the moves go part of the way to a cell at the other end of a connection.
    x, y, reach = int(layout.tiles[cell, 0]), int(layout.tiles[cell, 1]), 2
    count = wires.start[cell + 1] - wires.start[cell]
    if draw >> 7 & 1 and count:
        other, part = wires.other[wires.start[cell] + (draw >> 8 & 1023) % count], draw >> 18 & 3
        x += (layout.tiles[other, 0] - x) * (part + 1) // 4
        y += (layout.tiles[other, 1] - y) * (part + 1) // 4
        reach = 1
    column = x - FIRST_COLUMN + (draw >> 20 & 255) % (2 * reach + 1) - reach
    row = _ROW_AT[y] + (draw >> 28 & 255) % (2 * reach + 1) - reach
    if not (0 <= column < COLUMNS and 0 <= row < len(ROWS)):
        return none
    b = row * ROW + column * PLACES + (draw >> 36 & 7) // grain * grain
    if cargo == _LOOSE:
        return none if places[b, 1] != EMPTY and graph.tied[places[b, 1]] else (a, b, 1, cargo)
    return (*_whole_runs(graph, places, a, b, length, grain), cargo)


@inline_kernel
def _whole_runs(
    graph: Graph, places: Narrow, a: int, b: int, length: int, grain: int
) -> tuple[int, int, int]:
    """Lengthen two runs until neither cuts a chain. The length is 0 if they cannot be swapped."""

    def cuts(place: int) -> bool:
        cell = places[place, 0] if place < len(places) else EMPTY
        return bool(cell != EMPTY and graph.offset[cell] > 0)

    while cuts(a + length):
        length += 1
    longest = 2 * length + (14 if grain > 1 else 0)
    while length <= longest and min(a % ROW, b % ROW) > 0 and (cuts(a) or cuts(b)):
        a, b, length = a - 1, b - 1, length + 1
    while length <= longest and (cuts(a + length) or cuts(b + length)):
        length += 1
    if length > longest or cuts(a) or cuts(b) or max(a % ROW, b % ROW) + length > ROW:
        return 0, 0, 0
    for at in range(length):
        for cell in (places[a + at, 0], places[b + at, 0]):
            if cell != EMPTY and (a - b) & (_ALIGNMENTS[graph.kind[cell]] - 1):
                return 0, 0, 0
    return a, b, length


@inline_kernel
def _swap(graph: Graph, places: Narrow, a: int, b: int, length: int, cargo: int) -> None:
    for at in range(length):
        here, there = places[a + at, 1], places[b + at, 1]
        is_tied = (here != EMPTY and graph.tied[here]) or (there != EMPTY and graph.tied[there])
        if cargo != _LOOSE:
            places[a + at, 0], places[b + at, 0] = places[b + at, 0], places[a + at, 0]
        if cargo != _LUTS or is_tied:
            places[a + at, 1], places[b + at, 1] = there, here


@inline_kernel
def _follow(layout: Layout, wires: Wires, a: int, b: int, length: int, is_priced: bool) -> float:
    """Give the cells in two runs the tiles of their places, and return the change of the cost."""
    tiles, change = layout.tiles, 0.0
    for first in (a, b):
        y = ROWS[first // ROW]
        for place in range(first, first + length):
            x = place % ROW // PLACES + FIRST_COLUMN
            for cell in (layout.places[place, 0], layout.places[place, 1]):
                if cell == EMPTY or (tiles[cell, 0] == x and tiles[cell, 1] == y):
                    continue
                for at in range(wires.start[cell], wires.start[cell + is_priced]):
                    u, v = tiles[wires.other[at], 0], tiles[wires.other[at], 1]
                    old = abs(tiles[cell, 0] - u) + abs(tiles[cell, 1] - v)
                    new = abs(x - u) + abs(y - v)
                    # Leaving the tile at all costs as much as one more tile.
                    change += wires.cost[at] * (new - old + (new > 0) - (old > 0))
                tiles[cell, 0], tiles[cell, 1] = x, y
    return change
