"""The packet that the front end receives. `docs/packet-format.md` defines it for a transmitter.

    sync word │ reference │ header │ midamble │ frames … │ midamble │ frames … │ midamble

The frames are the training and then the payload. All else is made of Golay sequences of ±1, at
twice the power of the preamble.
"""

import binascii
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Real
from scfde.model.errors import InputError
from scfde.model.modulation import Modulation
from scfde.model.preamble import Preamble, golay_pair

LENGTH_BITS, CHECK_BITS = 12, 16
MAX_PAYLOAD = (1 << LENGTH_BITS) - 1
CHECK_POLYNOMIAL = 0x1021  # CRC-16/CCITT, as `binascii.crc_hqx` has it
# The signs of the reference. DC cancels in their sum, and so do most echoes of their neighbours.
REFERENCE = (1, 1, -1, -1, -1, 1)
BOOST = 2
MIN_WORD, MAX_SYNC_WORD, MIN_MIDAMBLE = 64, 2048, 256
# Midambles follow so many frames behind the lead, and then each multiple of the last number.
MIN_LEAD, MIDAMBLES = 8, (1, 32, 128)


class Header(NamedTuple):
    """A packet's blocks of payload, and the Hadamard rows that are active in it."""

    blocks: int
    codes: tuple[int, ...]


@dataclass(frozen=True)
class PacketFormat:
    """The packets of a link with this preamble, and M chips in a block.

    >>> packets = PacketFormat(Preamble(frames=8, prefix=35, spreading=8), 256)
    >>> len(packets.sync), packets.header_chips, packets.midambles(8 + 375)
    (1024, 4128, [0, 9, 40, 136, 264, 383])
    """

    preamble: Preamble
    block_chips: int
    modulation: Modulation = Modulation.BPSK

    @property
    def frame_chips(self) -> int:
        """The chips of a block with its prefix."""
        return self.block_chips + self.preamble.prefix

    @property
    def word(self) -> int:
        """W, which the lengths of all fields follow, since it is longer than the channel."""
        return max(self.preamble.length, MIN_WORD)

    @cached_property
    def sync(self) -> NDArray[np.int64]:
        """The sync word. Each chip is sent twice, so a receiver can correlate at half the rate."""
        return np.repeat(golay_pair(min(8 * self.word, MAX_SYNC_WORD))[0], 2).astype(np.int64)

    @cached_property
    def symbol(self) -> NDArray[np.int64]:
        """The chips that carry one bit of the header. They sum to 0.

        They come in pairs too, and so correlate well at any fraction of a chip.
        """
        half = golay_pair(self.word)[0, : 3 * self.word // 8].repeat(2)
        return np.concatenate((half, -half))

    @property
    def header_bits(self) -> int:
        """The length, a bit for each code, and the check."""
        return LENGTH_BITS + self.preamble.spreading + CHECK_BITS

    @property
    def check_start(self) -> int:
        """What the check starts from. A packet of another modulation then fails it."""
        return 0xFFFF - self.modulation.code

    @property
    def header_chips(self) -> int:
        """The chips of the reference, of a symbol that gives the phase, and of the header."""
        return (len(REFERENCE) + 1 + self.header_bits) * len(self.symbol)

    @property
    def midamble_frames(self) -> int:
        """A midamble lasts so many frames, a power of two."""
        return 1 << (-(-MIN_MIDAMBLE // self.block_chips) - 1).bit_length()

    @property
    def lead(self) -> int:
        """The frames that no midamble interrupts, so that a preamble stays whole."""
        return max(self.preamble.frames, MIN_LEAD)

    def scheduled(self, frames: int) -> list[int]:
        """How many frames come ahead of each midamble that does not depend on the length."""
        *first, period = MIDAMBLES
        later = [*(self.lead + n for n in first), *range(self.lead + period, frames + 1, period)]
        return [0, *(n for n in later if n <= frames)]

    def midambles(self, frames: int) -> list[int]:
        """The same for all midambles of a packet of so many frames. The last one closes it."""
        return sorted({*self.scheduled(frames), frames})

    def length(self, frames: int) -> int:
        """The chips of a packet with so many frames of training and payload."""
        slots = frames + len(self.midambles(frames)) * self.midamble_frames
        return len(self.sync) + self.header_chips + slots * self.frame_chips

    def encode(self, header: Header) -> list[int]:
        """The header's bits, in the order in which they are sent."""
        if not 1 <= header.blocks <= MAX_PAYLOAD:
            raise InputError(
                f"a packet of the front end has 1 to {MAX_PAYLOAD:,} blocks of payload, "
                f"not {header.blocks:,}"
            )
        rows = [int(row in header.codes) for row in reversed(range(self.preamble.spreading))]
        message = [*_bits(header.blocks, LENGTH_BITS), *rows]
        # Zeros in front fill whole bytes, and a receiver's register starts from their remainder.
        check = binascii.crc_hqx(_number(message).to_bytes(-(-len(message) // 8)), self.check_start)
        return [*message, *_bits(check, CHECK_BITS)]

    def decode(self, bits: Sequence[int]) -> Header | None:
        """The header in these bits; None if they fail the check, or tell of no payload."""
        rows = reversed(bits[LENGTH_BITS:-CHECK_BITS])
        codes = tuple(row for row, bit in enumerate(rows) if bit)
        header = Header(_number(bits[:LENGTH_BITS]), codes)
        return header if header.blocks and self.encode(header) == list(bits) else None

    def chips(
        self, header: Header, frames: Real | Complex, preamble_amplitude: float
    ) -> Real | Complex:
        """A whole packet around its `frames` of training and payload, which stay as they are."""
        amplitude = math.sqrt(BOOST) * preamble_amplitude
        # A 1 changes the sign, so a turn of the carrier does no harm.
        signs = [*REFERENCE, 1, *np.cumprod(1 - 2 * np.array(self.encode(header)))]
        midamble = amplitude * np.resize(self.symbol, self.midamble_frames * self.frame_chips)
        fields: list[NDArray[Any]] = [
            amplitude * self.sync,
            amplitude * np.outer(signs, self.symbol).ravel(),
        ]
        for run in np.split(frames, self.midambles(len(frames)))[:-1]:
            fields += [run.ravel(), midamble]
        return np.concatenate(fields)


def _bits(number: int, count: int) -> list[int]:
    return [number >> bit & 1 for bit in reversed(range(count))]


def _number(bits: Sequence[int]) -> int:
    return sum(int(bit) << place for place, bit in enumerate(reversed(bits)))
