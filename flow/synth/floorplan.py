"""Where the multipliers and block RAMs go on an LFE5U-85F.

Left alone, nextpnr packs the logic of a multiplier-heavy design so tightly that it never routes.
Here the netlist is taken as a web of springs. Eliminating all other cells leaves a stiffness
between each two hard blocks, and annealing finds sites that keep the energy low. A block RAM takes
most of a clock to answer, so the flip-flops behind it are pinned beside it.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from scfde.model.arrays import Real
from scfde.model.jit import kernel

Cells = dict[str, dict[str, Any]]

MULTIPLIER, BLOCK_RAM, FLIP_FLOP = "MULT18X18D", "DP16KD", "TRELLIS_FF"
_COLUMNS = (4, 13, 22, 31, 40, 49, 58, 69, 78, 87, 96, 105, 114)
_MULTIPLIER_SITES = [
    (x + n, y, f"MULT18_{n}") for y in (10, 34, 58) for x in _COLUMNS for n in (0, 1, 4, 5)
]
_RAM_SITES = [
    (x + 2 * n, y, f"EBR{n}") for y in (22, 46, 70, 82) for x in _COLUMNS for n in range(4)
]
_TILES_BESIDE_RAM = [(x, y) for y in (-1, 1, -2, 2, -3, 3) for x in (0, 1)]
_FLIP_FLOPS_IN_TILE = [f"SLICE{letter}.FF{n}" for letter in "ABCD" for n in range(2)]
# Nets with more cells than this, such as the clock and the reset, say nothing of locality.
_MAX_FANOUT = 200
_MOVES = 4_000_000


def pin_blocks(cells: Cells, seed: int) -> dict[str, Real]:
    """Give each multiplier and block RAM among Yosys's `cells` a site, as its attribute BEL.

    Returns the x and y at which the springs then hold each cell, if there are blocks to hold them.
    """
    listed = list(cells.values())
    multipliers, rams = (
        [at for at, cell in enumerate(listed) if cell["type"] == kind]
        for kind in (MULTIPLIER, BLOCK_RAM)
    )
    blocks = multipliers + rams
    if len(blocks) < 2:
        return {}
    # Wide RAMs side by side crowd the wires, so every other site stays empty if it can.
    sites = _MULTIPLIER_SITES + _RAM_SITES[:: 2 if len(rams) <= len(_RAM_SITES) // 3 else 1]
    split = len(_MULTIPLIER_SITES)
    slots = np.r_[: len(multipliers), split : split + len(rams)].astype(np.int64)
    stiffness = np.zeros((len(sites), len(sites)))
    stiffness[np.ix_(slots, slots)], influence = _reduce(_laplacian(cells), np.array(blocks))
    positions = np.array([site[:2] for site in sites], dtype=np.float64)
    distance = np.abs(positions[:, None] - positions[None]).sum(axis=2)
    chosen = _anneal(stiffness, distance**2, slots, split, np.random.default_rng(seed))
    for at, site in zip(blocks, chosen[slots], strict=True):
        listed[at]["attributes"]["BEL"] = "X{}/Y{}/{}".format(*sites[site])
    return dict(zip(cells, influence @ positions[chosen[slots]], strict=True))


def pin_registers(cells: Cells) -> None:
    """Put the flip-flops behind each pinned block RAM beside it."""
    registers = [cell for cell in cells.values() if cell["type"] == FLIP_FLOP]
    for cell in cells.values():
        if cell["type"] == BLOCK_RAM and "BEL" in cell["attributes"]:
            x, y = (int(part[1:]) for part in cell["attributes"]["BEL"].split("/")[:2])
            _pin_beside(cell, registers, x, y)


def _pin_beside(ram: dict[str, Any], registers: list[dict[str, Any]], x: int, y: int) -> None:
    """Fill the nearest tiles with the RAM's flip-flops. Those of a tile share their controls."""
    outputs = {bits[0] for port, bits in ram["connections"].items() if bits and port[:2] == "DO"}
    groups = defaultdict(list)
    for cell in (cell for cell in registers if cell["connections"]["DI"][0] in outputs):
        controls = [cell["connections"].get(port) for port in ("CLK", "CE", "LSR")]
        groups[repr([controls, cell["parameters"]])].append(cell)
    size = len(_FLIP_FLOPS_IN_TILE)
    tiles = [
        group[at : at + size] for group in groups.values() for at in range(0, len(group), size)
    ]
    for (right, down), tile in zip(_TILES_BESIDE_RAM, tiles, strict=False):
        for name, cell in zip(_FLIP_FLOPS_IN_TILE, tile, strict=False):
            cell["attributes"]["BEL"] = f"X{x + right}/Y{y + down}/{name}"


def _laplacian(cells: Cells) -> sparse.csc_array:
    """The Laplacian of the graph that joins each net's driver to its readers by springs."""
    drivers: dict[int, int] = {}
    readers: dict[int, set[int]] = defaultdict(set)
    for at, cell in enumerate(cells.values()):
        for port, bits in cell["connections"].items():
            for bit in (bit for bit in bits if isinstance(bit, int)):
                if cell["port_directions"][port] == "output":
                    drivers[bit] = at
                else:
                    readers[bit].add(at)
    springs = [
        (drivers[bit], reader, len(group) ** -0.5)
        for bit, group in readers.items()
        if bit in drivers and len(group) <= _MAX_FANOUT
        for reader in group
    ]
    rows, columns, weights = zip(*springs, strict=True)
    links = sparse.csc_array((weights, (rows, columns)), shape=(len(cells), len(cells)))
    links = links + links.T
    return sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1e-9) - links)


def _reduce(laplacian: sparse.csc_array, kept: NDArray[np.int64]) -> tuple[Real, Real]:
    """The springs between the `kept` cells once all others have come to rest, and where those rest.

    The second result has a row for every cell: its position as a weighted mean of the kept ones'.
    """
    rest = np.setdiff1d(np.arange(laplacian.shape[0]), kept)
    coupling = laplacian[rest][:, kept].toarray()
    inner = splu(laplacian[rest][:, rest], "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    influence = np.empty((laplacian.shape[0], len(kept)))
    influence[kept], influence[rest] = np.eye(len(kept)), -inner.solve(coupling)
    stiffness: Real = -coupling.T @ influence[rest] - laplacian[kept][:, kept].toarray()
    np.fill_diagonal(stiffness, 0)
    return stiffness, influence


@kernel
def _anneal(
    stiffness: Real, cost: Real, slots: NDArray[np.int64], split: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """The site of each slot, by swapping two that lie on the same side of `split`.

    Only the given `slots` hold blocks, so no other pulls on anything.
    """
    count = len(stiffness)
    sites = np.arange(count)
    hottest = stiffness.sum() / count * cost.mean() / 2 + 1e-12
    for move in range(_MOVES):
        temperature = hottest * 1e-3 ** (move / _MOVES)
        a = int(rng.random() * count)
        b = int(rng.random() * split) if a < split else split + int(rng.random() * (count - split))
        here, there = cost[sites[a]], cost[sites[b]]
        change = 2 * stiffness[a, b] * here[sites[b]]
        for other in slots:
            pull = stiffness[a, other] - stiffness[b, other]
            change += pull * (there[sites[other]] - here[sites[other]])
        if change < 0 or rng.random() < np.exp(-change / temperature):
            sites[a], sites[b] = sites[b], sites[a]
    return sites
