"""The senders: random symbols for every user, Walsh spreading and the cyclic prefix."""

from collections.abc import Sequence

import numpy as np

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.jit.lanes import WIDTH
from scfde.model.link.kernels import draw_symbols, spread_symbols
from scfde.model.link.streams import Stream, key
from scfde.model.settings import Settings

Chips = Real | Complex
"""Sent chips, which are real if the modulation is."""


def walsh_rows(rows: Sequence[int], spreading: int) -> Real:
    """These rows of the Sylvester-Hadamard matrix, ±1."""
    odd = np.bitwise_count(np.array(rows)[:, None] & np.arange(spreading)) % 2
    return np.asarray(1 - 2.0 * odd)


def spreading_codes(settings: Settings) -> Real:
    """Users × Nc: each user's Sylvester-Hadamard row over √Nc, times that user's amplitude."""
    rows = walsh_rows(settings.active_codes, settings.spreading)
    others = settings.other_users_db or (0.0,)
    powers_db = np.array([0.0, *others, *[others[-1]] * len(rows)])[: len(rows), None]
    return np.asarray(rows * 10 ** (powers_db / 20) / np.sqrt(settings.spreading))


class Transmitter:
    """Makes any block of a run on demand. A symbol of the wanted user has energy 1.

    For an algorithm with a preamble, the first blocks are that. Their symbols are given as +1.
    """

    def __init__(self, settings: Settings, seed: int = 0, realization: int = 0) -> None:
        self.settings = settings
        self._key = key(seed, realization, Stream.DATA)
        self.codes = codes = spreading_codes(settings)
        self._codes = np.zeros((len(codes), max(settings.spreading, WIDTH)))
        self._codes[:, : settings.spreading] = codes
        self._preamble = np.empty((0, settings.frame_chips))
        power = settings.preamble.power(len(codes)) * (codes**2).sum() / len(codes)
        self.preamble_amplitude = float(np.sqrt(power))
        if settings.algorithm.has_preamble:
            self._preamble = self.preamble_amplitude * settings.preamble.chips(settings.block_chips)

    def symbols(self, first: int, count: int) -> Int8:
        """Users × count × the bits of a block, ±1; 0 before block 0 and before a user joins."""
        settings = self.settings
        symbols = np.empty((len(self._codes), count, settings.block_bits), dtype=np.int8)
        draw_symbols(symbols, self._key, first)
        if first < len(self._preamble):
            symbols[:, : len(self._preamble) - first] = 1
        if first < 0:
            symbols[:, :-first] = 0
        if first < settings.join_block:
            symbols[settings.users :, : settings.join_block - first] = 0
        return symbols

    def blocks(self, first: int, count: int) -> tuple[Chips, Int8]:
        """The chips of all users, count × (prefix + M), and the wanted user's symbols."""
        symbols = self.symbols(first, count)
        frames = self._chips(symbols, self._codes)
        if first < len(self._preamble):
            sent = self._preamble[max(first, 0) : max(first + count, 0)]
            frames[max(-first, 0) :][: len(sent)] = sent
        return frames, symbols[0]

    def each_user(self, first: int, count: int) -> tuple[list[Chips], Int8]:
        """The same for an uplink, where the chips of each user stay apart."""
        symbols = self.symbols(first, count)
        users = zip(symbols[:, None], self._codes[:, None], strict=True)
        return [self._chips(*user) for user in users], symbols[0]

    def _chips(self, symbols: Int8, codes: Real) -> Chips:
        if (modulation := self.settings.modulation).is_real:
            return self._spread(symbols, codes)
        i, q = (self._spread(np.ascontiguousarray(symbols[..., n::2]), codes) for n in range(2))
        return (i + 1j * q) * modulation.amplitude

    def _spread(self, symbols: Int8, codes: Real) -> Real:
        settings, count = self.settings, symbols.shape[1]
        chips = np.empty(count * settings.frame_chips + WIDTH)
        spread_symbols(chips, symbols, codes, (settings.spreading, settings.prefix))
        return chips[:-WIDTH].reshape(count, settings.frame_chips)
