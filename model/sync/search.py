"""Finding the pilots: a search over delay and carrier offset.

With u the chips despread by the wanted user's code at every lag, and b the first pilots,

    S(d, f) = Σ_j |Σ_i exp(−i·f·i)·Σ_k b*[i, k]·u[d + i·frame + (k + j)·Nc]|² / Σ|u|²,

where j runs over the symbols that the channel spans. Away from the pilots each term is about 1,
whatever the level and colour of the recording, so one threshold serves for all.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri

from scfde.model.arrays import Complex, Real
from scfde.model.io.recordings.recording import Progress, quiet
from scfde.model.link import spreading_codes
from scfde.model.modulation import Modulation
from scfde.model.sync.equalizer import Points, symmetry
from scfde.model.sync.sampler import ChipClock, Sampler

MAX_FREQUENCY = np.pi / 2  # radians per block
SEARCH_SYMBOLS = 1024
SEARCH_BLOCKS = 32
FALSE_ALARM = 1e-10  # at one delay and frequency
MAX_FINGERS = 16
WINDOW = 1 << 13
MATCH = 6.5  # standard errors, which unrelated symbols reach once in 10¹⁰ trials


def pilots_repeat(pilots: Points) -> bool:
    """Whether the first blocks are so alike that one may be taken for another."""
    first = pilots[:SEARCH_BLOCKS]
    return 2 * len(np.unique(first, axis=0)) <= min(len(first), 1 << (pilots.shape[1] - 1))


def match_pilots(
    piece: Points, rows: Points, modulation: Modulation, near: int = 0
) -> tuple[int, float] | None:
    """Where in `rows` the blocks of `piece` start, and by what angle they are turned there.

    Only signs count. Of equally good places, the one nearest to `near` is taken.
    """
    piece, rows = (modulation.points(np.sign(modulation.values(x))) for x in (piece, rows))
    products = piece @ rows.conj().T
    sums = np.zeros(len(rows), products.dtype)
    for block, row in enumerate(products[: len(rows)]):
        sums[: len(rows) - block] += row[block:]
    places = np.arange(len(rows))
    values = np.minimum(len(piece), len(rows) - places) * piece.shape[1] * modulation.parts
    scores = np.maximum(np.abs(sums.real), np.abs(sums.imag)) / np.sqrt(values)
    best = int(np.argmax(scores - 1e-9 * np.abs(places - near)))
    step = math.tau / symmetry(modulation)
    return (
        (best, step * round(float(np.angle(sums[best])) / step)) if scores[best] > MATCH else None
    )


class PilotSearch:
    """Correlates a recording with the first pilots."""

    def __init__(self, sampler: Sampler, pilots: Points) -> None:
        self.sampler, settings = sampler, sampler.settings
        blocks = max(SEARCH_BLOCKS, SEARCH_SYMBOLS // settings.block_size)
        self.pilots = pilots[: min(blocks, 4 * SEARCH_BLOCKS)]
        blocks = len(self.pilots)
        self._code = spreading_codes(settings)[0]
        self._fingers = min(math.ceil(settings.taps / settings.spreading), MAX_FINGERS)
        # Real samples have half the degrees of freedom of complex ones, so this holds for both.
        self.threshold = float(chdtri(self._fingers, FALSE_ALARM))
        self._grid = np.linspace(-MAX_FREQUENCY, MAX_FREQUENCY, 2 * (blocks // 2) + 1)
        self._mixer = np.exp(-1j * np.outer(self._grid, np.arange(blocks))).astype(np.complex64)

    def find(self, start: float, stop: float, progress: Progress = quiet) -> ChipClock | None:
        """A coarse clock for the first pilots between the chips `start` and `stop`, if any."""
        frame = self.sampler.settings.frame_chips
        for first in range(math.floor(start), math.ceil(stop), WINDOW):
            progress(max(first, 0), self.sampler.length)
            best = self._best(first)
            if best[0] > self.threshold:
                # A pattern that repeats gives lesser peaks ahead of the true one.
                ahead = range(first + WINDOW, best[1] + (len(self.pilots) + 1) * frame, WINDOW)
                _, start, frequency = max([best, *map(self._best, ahead)], key=lambda peak: peak[0])
                return ChipClock(start, frequency=frequency / frame)
        return None

    @staticmethod
    def reach(start: float, stop: float) -> float:
        """The chip up to which `find` really searches, since it takes whole windows."""
        return start + WINDOW * max(math.ceil((stop - start) / WINDOW), 0)

    def _best(self, first: int) -> tuple[float, int, float]:
        """The highest S in `WINDOW` delays from `first`, with its delay and its frequency."""
        spreading = self.sampler.settings.spreading
        terms = self._terms(first, WINDOW + (self._fingers - 1) * spreading)
        metric = terms[:, :WINDOW].copy()
        for finger in range(1, self._fingers):
            metric += terms[:, finger * spreading :][:, :WINDOW]
        row, delay = np.unravel_index(np.argmax(metric), metric.shape)
        # Put the centre of the channel's energy in the middle of the fingers' span.
        profile = np.maximum(terms[row, delay:][: (self._fingers - 1) * spreading + 1] - 1, 1e-9)
        centre = np.average(np.arange(len(profile)), weights=profile) - (len(profile) - 1) / 2
        return float(metric[row, delay]), first + int(delay + centre), float(self._grid[row])

    def _terms(self, first: int, delays: int) -> Real:
        """Frequencies × delays: the terms of S."""
        settings, blocks = self.sampler.settings, len(self.pilots)
        frame, span = settings.frame_chips, settings.block_chips - settings.spreading
        count = delays + (blocks - 1) * frame + span
        despread = self._despread(first + settings.prefix, count)
        symbols = sliding_window_view(despread, span + 1)[:, :: settings.spreading]
        sums = np.empty((blocks, delays), np.complex64)
        # One product serves all the blocks; each then takes its own segment of it.
        rows = np.ascontiguousarray(symbols.T)
        products = (self.pilots.real.astype(np.float32) @ rows.view(np.float32)).view(np.complex64)
        if np.iscomplexobj(self.pilots):
            products -= (1j * self.pilots.imag).astype(np.complex64) @ rows
        power = (np.square(rows.real) + np.square(rows.imag)).sum(axis=0)
        energy = np.full(delays, 1e-20, np.float32)
        for block in range(blocks):
            sums[block] = products[block, block * frame :][:delays]
            energy += power[block * frame :][:delays]
        mixed = self._mixer @ sums
        return np.asarray((np.square(mixed.real) + np.square(mixed.imag)) / energy)

    def _despread(self, first: int, count: int) -> Complex:
        chips = self.sampler.chips(ChipClock(first), count + len(self._code) - 1)
        despread = np.correlate(chips, self._code, "valid")
        return np.asarray((despread / (np.abs(despread).max() or 1.0)).astype(np.complex64))
