"""Where the multipliers go on an LFE5U-85F.

Left alone, nextpnr packs the logic of a multiplier-heavy design so tightly that it never routes.
Here the netlist is taken as a web of springs. Eliminating all other cells leaves a stiffness
between each two multipliers, and annealing finds sites that keep the energy low.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from scfde.model.detector import Real
from scfde.model.jit import kernel

Cells = dict[str, dict[str, Any]]

MULTIPLIER = "MULT18X18D"
_COLUMNS = (4, 13, 22, 31, 40, 49, 58, 69, 78, 87, 96, 105, 114)
SITES = [(x + slot, y, slot) for y in (10, 34, 58) for x in _COLUMNS for slot in (0, 1, 4, 5)]
# Nets with more cells than this, such as the clock and the reset, say nothing of locality.
_MAX_FANOUT = 200
_MOVES = 3_000_000


def pin_multipliers(cells: Cells, seed: int) -> None:
    """Give each multiplier among Yosys's `cells` a site, as its attribute BEL."""
    names = list(cells)
    multipliers = [at for at, name in enumerate(names) if cells[name]["type"] == MULTIPLIER]
    if len(multipliers) < 2:
        return
    stiffness = np.zeros((len(SITES), len(SITES)))
    count = len(multipliers)
    stiffness[:count, :count] = _stiffness(_laplacian(cells), np.array(multipliers))
    places = np.array(SITES, dtype=np.float64)[:, :2]
    distance = np.abs(places[:, None] - places[None]).sum(axis=2)
    sites = _anneal(stiffness, distance**2, np.random.default_rng(seed), _MOVES)
    for at, site in zip(multipliers, sites, strict=False):
        cells[names[at]]["attributes"]["BEL"] = "X{}/Y{}/MULT18_{}".format(*SITES[site])


def _laplacian(cells: Cells) -> sparse.csc_array:
    """Of the graph in which a spring joins the driver of each net to each cell that reads it."""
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


def _stiffness(laplacian: sparse.csc_array, kept: NDArray[np.int64]) -> Real:
    """The springs between the `kept` cells once all others have come to rest."""
    rest = np.setdiff1d(np.arange(laplacian.shape[0]), kept)
    coupling = laplacian[rest][:, kept].toarray()
    inner = splu(laplacian[rest][:, rest], "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    stiffness: Real = coupling.T @ inner.solve(coupling) - laplacian[kept][:, kept].toarray()
    np.fill_diagonal(stiffness, 0)
    return stiffness


@kernel
def _anneal(stiffness: Real, cost: Real, rng: np.random.Generator, moves: int) -> NDArray[np.int64]:
    """The site of each multiplier, by swapping pairs."""
    count = len(stiffness)
    sites = np.arange(count)
    hottest = stiffness.sum() / count * cost.mean() / 2 + 1e-12
    for move in range(moves):
        temperature = hottest * 1e-3 ** (move / moves)
        a, b = int(rng.random() * count), int(rng.random() * count)
        here, there = cost[sites[a]], cost[sites[b]]
        change = 2 * stiffness[a, b] * here[sites[b]]
        for other in range(count):
            pull = stiffness[a, other] - stiffness[b, other]
            change += pull * (there[sites[other]] - here[sites[other]])
        if change < 0 or rng.random() < np.exp(-change / temperature):
            sites[a], sites[b] = sites[b], sites[a]
    return sites
