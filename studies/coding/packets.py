"""Cutting a stream of soft symbols into packets, and counting their errors after any decoding.

The link sends random symbols b, and knows of no code. They are the code word c under the scrambler
b·c, which is as random as b is. So the receiver descrambles its soft symbols y to y·b·c, and then
has exactly what a coded and scrambled link would have given it.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from scfde.model.arrays import Int8, Real
from scfde.model.link.streams import Stream, generator
from scfde.studies.coding import convolutional

CODES = ("conv-k7",)
WORD_BITS = 1000


@dataclass(frozen=True)
class Packets:
    """Packets of `bits` information bits, sent back to back, each as one word of `code` if any.

    The decoder sees `soft_bits` bits of each soft symbol; 0 means all.
    """

    bits: int
    code: str | None = None
    soft_bits: int = 0

    @property
    def symbols(self) -> int:
        """The channel symbols of a packet."""
        return convolutional.word_symbols(self.bits) if self.code else self.bits

    @property
    def overhead_db(self) -> float:
        """The energy per information bit over that per channel bit, the code's tail included."""
        return 10 * math.log10(self.symbols / self.bits)

    def per_at(self, sinr: Real) -> Real:
        """The packet error rate in Gaussian noise at each linear SINR; with a code, its bound."""
        if self.code:
            rate = np.fmin(convolutional.union_bound(sinr, convolutional.EVENTS), 0.5)
        else:
            rate = special.erfc(np.sqrt(sinr)) / 2
        return np.asarray(-np.expm1(self.bits * np.log1p(-rate)))

    def coded_ber_at(self, sinr: Real) -> Real:
        """A bound on the BER after decoding, likewise."""
        return np.fmin(convolutional.union_bound(sinr, convolutional.WRONG_BITS), 0.5)


class PacketCounter:
    """Takes a draw's symbols in chunks of any size. A last packet that is not whole is left out.

    With `most`, so is all that follows that many packets, such as the padding of a last block.
    """

    def __init__(
        self, packets: Packets, seed: int, realization: int, most: int | None = None
    ) -> None:
        self._packets, self._most = packets, most
        self._messages = generator(seed, realization, Stream.MESSAGES)
        self._places = interleaver(packets.symbols if packets.code else 0)
        self._soft: list[Real] = [np.empty(0)]
        self._sent: list[Int8] = [np.empty(0, dtype=np.int8)]
        self._waiting = 0
        self._counts: Counter[str] = Counter()

    def add(self, soft: Real, sent: Int8) -> None:
        """Take in the next soft symbols, and those that were sent."""
        self._soft.append(soft.flatten())  # A user's detector may reuse its array.
        self._sent.append(sent.ravel())
        self._waiting += soft.size
        if self._waiting >= self._packets.symbols:
            self._count()

    def counts(self) -> dict[str, int]:
        """The packets and their errors; with a code, also its bits, errors, and Σ errors²."""
        self._count()
        return dict(self._counts)

    def _count(self) -> None:
        length = self._packets.symbols
        soft, sent = np.concatenate(self._soft), np.concatenate(self._sent)
        whole = len(soft) - len(soft) % length
        if self._most is not None:
            whole = min(whole, (self._most - self._counts["packets"]) * length)
        self._soft, self._sent, self._waiting = [soft[whole:]], [sent[whole:]], len(soft) - whole
        wrong = self._wrong_bits(soft[:whole].reshape(-1, length), sent[:whole].reshape(-1, length))
        errors = wrong.sum(axis=1)
        self._counts.update(packets=len(errors), packet_errors=int(np.count_nonzero(errors)))
        if self._packets.code:
            self._counts.update(coded_bits=wrong.size, coded_errors=int(errors.sum()))
            self._counts.update(coded_squares=int(errors @ errors))

    def _wrong_bits(self, soft: Real, sent: Int8) -> NDArray[np.bool_]:
        if not self._packets.code:
            return np.not_equal(soft < 0, sent < 0)
        if self._packets.soft_bits:
            soft = quantised(soft, self._packets.soft_bits)
        # Were the messages all zero, the decoder's ties would fall in their favour.
        messages = self._messages.random((len(soft), self._packets.bits)) < 0.5
        received = (soft * sent)[:, self._places] * convolutional.encode(messages)
        return np.not_equal(convolutional.decode(received), messages)


def interleaver(length: int) -> NDArray[np.int64]:
    """The place in the packet of each symbol of a code word.

    A stride near the golden section keeps neighbours in the code word far apart on the channel.

    >>> interleaver(14).tolist()
    [0, 5, 10, 1, 6, 11, 2, 7, 12, 3, 8, 13, 4, 9]
    """
    strides = itertools.count(round(length * (3 - math.sqrt(5)) / 2))
    stride = next(stride for stride in strides if math.gcd(stride, length) == 1)
    return np.arange(length, dtype=np.int64) * stride % length


def quantised(soft: Real, bits: int) -> Real:
    """The sign and the first `bits` − 1 bits after the point, saturated, as the middle of the step.

    >>> quantised(np.array([-3.0, -0.1, 0.0, 0.6]), 2).tolist()
    [-0.75, -0.25, 0.25, 0.75]
    """
    steps = 2 ** (bits - 1)
    return np.asarray((np.clip(np.floor(soft * steps), -steps, steps - 1) + 0.5) / steps)
