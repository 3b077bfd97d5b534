"""The preamble from which `sce-golay` learns the channel, and a block's place in its packet.

A packet is `frames` frames of the preamble, and then its payload. Those frames carry +A, +B, −B, −A
over and over, where A and B are a Golay pair. Each repeats its word from the first chip of the
prefix to the last of the block, and the block starts with the word's first chip. The periodic
autocorrelations of A and B cancel at every lag but 0, so correlating with them gives the channel.
The signs cancel DC, and the order gives both words the same mean phase under a carrier offset.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Int8, Real
from scfde.model.errors import InputError

# The word of each frame, 0 for A and 1 for B, and its sign.
WORDS, SIGNS = (0, 1, 1, 0), (1, 1, -1, -1)
# The estimate keeps at least so many lags ahead of lag 0, and as many behind the prefix.
MARGIN = 2
FRONT_END_ERROR = 2  # chips, since the front end places its frames in steps of 4
MIN_NOISE_LAGS = 8
MIN_SYMBOLS = 8  # A word then fills two beats of the widest core, which its sums need.
MIN_LOAD = 3  # The preamble has the power of at least so many users, if there are as many codes.
# Beside the values of `Mode`, this one begins a packet even in the middle of a preamble.
NEW_PACKET = 3
_TRAIN = 1


class PacketEstimate(NamedTuple):
    """What a preamble told of its link: the mean user's Eb/N0, and the carrier's offset."""

    snr_db: float
    carrier_hz: float


def golay_pair(length: int) -> NDArray[np.int64]:
    """A and B of this length, a power of two, as rows of ±1."""
    a = b = np.ones(1, dtype=np.int64)
    while len(a) < length:
        a, b = np.concatenate((a, b)), np.concatenate((a, -b))
    return np.array([a, b])


@dataclass(frozen=True)
class Preamble:
    """The preamble of a link with this prefix and so many chips per symbol.

    The receiver may place its frames `timing_error` chips early or late. That changes nothing in
    what is sent.

    >>> preamble = Preamble(frames=8, prefix=35, spreading=8)
    >>> preamble.length, int(preamble.kept.sum())
    (64, 40)
    """

    frames: int
    prefix: int
    spreading: int
    timing_error: int = 0

    @property
    def length(self) -> int:
        """The chips of a word: enough for the lags that are kept, and others to measure noise."""
        kept = self.prefix + 1 + 2 * MARGIN
        least = max(kept + max(kept // 4, MIN_NOISE_LAGS), MIN_SYMBOLS * self.spreading)
        return 1 << (least - 1).bit_length()

    @property
    def pair(self) -> NDArray[np.int64]:
        """A and B, as rows of ±1."""
        return golay_pair(self.length)

    @property
    def margin(self) -> int:
        """`MARGIN` and the timing error, as far as the word leaves enough lags for the noise.

        A strong path that the estimate drops spoils every symbol. One that only lies a little
        outside the prefix spoils a few chips of a block.
        """
        room = (self.length - self.prefix - 1 - MIN_NOISE_LAGS) // 2
        return min(MARGIN + self.timing_error, room)

    @property
    def lags(self) -> NDArray[np.int64]:
        """The lag at each index of a correlation; the last few are negative."""
        return (np.arange(self.length) + self.margin) % self.length - self.margin

    @property
    def kept(self) -> NDArray[np.bool_]:
        """Which of the `lags` count as the channel. The others hold only noise."""
        return self.lags <= self.prefix + self.margin

    def power(self, users: int) -> float:
        """The power of a chip, where each user's symbols have the energy 1."""
        return max(users, min(MIN_LOAD, self.spreading)) / self.spreading

    def chips(self, block_chips: int) -> Real:
        """Frames × (prefix + M), ±1."""
        words = np.array(SIGNS)[:, None] * self.pair[list(WORDS)]
        frames = words[:, np.arange(-self.prefix, block_chips) % self.length]
        return np.tile(frames, (self.frames // len(WORDS), 1)).astype(np.float64)

    def check(self, block_chips: int) -> None:
        """Refuse a preamble that cannot be sent in blocks of this size."""
        if self.frames % len(WORDS):
            raise InputError(f"a preamble has a multiple of {len(WORDS)} frames, not {self.frames}")
        if self.length > block_chips:
            raise InputError(
                f"a prefix of {self.prefix} chips needs a preamble of Golay words of {self.length} "
                f"chips, and a block has only {block_chips}; raise --block-size to "
                f"{self.length // self.spreading}"
            )


class PacketPosition:
    """Counts the blocks of a packet, from its first frame. The first packet starts at once.

    A block that trains is a frame of the preamble, so one that follows a whole preamble begins the
    next packet. The other modes do not matter: a preamble always has all its frames.
    """

    def __init__(self, frames: int) -> None:
        self.frames, self.position = frames, 0

    def stretches(self, modes: Int8) -> Iterator[tuple[slice, int]]:
        """Cut the next blocks into runs of preamble and of payload; each comes with its position.

        >>> list(PacketPosition(4).stretches(np.array([1, 1, 1, 1, 0, 0, 1])))
        [(slice(0, 4, None), 0), (slice(4, 6, None), 4), (slice(6, 7, None), 0)]
        """
        start = 0
        while start < len(modes):
            if self._begins(modes[start : start + 1])[0]:
                self.position = 0
            stop = len(modes)
            if self.position < self.frames:
                stop = min(stop, start + self.frames - self.position)
            later = np.flatnonzero(self._begins(modes[start + 1 : stop]))
            stop = start + 1 + int(later[0]) if len(later) else stop
            position, self.position = self.position, self.position + stop - start
            yield slice(start, stop), position
            start = stop

    def _begins(self, modes: Int8) -> NDArray[np.bool_]:
        in_payload = self.position >= self.frames
        return np.asarray((modes == NEW_PACKET) | (modes == _TRAIN) & in_payload)
