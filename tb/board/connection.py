"""Reading and writing a board's registers over a line that may lose, corrupt or delay bytes.

`scfde.rtl.board.protocol` describes the frames.
"""

import contextlib
import errno
import secrets
import struct
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import serial

from scfde.model.errors import ToolError
from scfde.rtl.board.protocol import (
    BAUD,
    END,
    ESCAPE,
    ESCAPED,
    FRAME_WORDS,
    HEADER,
    OPEN,
    Status,
    Write,
)

_END, _ESCAPE = bytes([END]), bytes([ESCAPE])
_SENT_END, _SENT_ESCAPE = bytes([ESCAPE, ESCAPED[END]]), bytes([ESCAPE, ESCAPED[ESCAPE]])
_LONGEST = 8 * FRAME_WORDS
TIMEOUT = 20.0
"""Seconds without an intact reply after which a board is lost. Connecting waits a quarter."""

_RESUME = "the same command goes on from its checkpoint"
_REFUSALS = {
    Status.OUT_OF_STEP: f"was reset, reloaded or used by another program; {_RESUME}",
    Status.MALFORMED: "could not follow a request; build its bitstream again",
    Status.STALLED: "stalled, as its core took or gave no data; run `scfde board selftest`",
}
_CANNOT_OPEN = {
    errno.ENOENT: "there is no such device; plug the board in, or use --virtual",
    errno.EACCES: "permission denied; join the group that owns it (often dialout)",
    errno.EAGAIN: "another program is using it; close that first",
    errno.EBUSY: "another program is using it; close that first",
}


def encode(words: Sequence[int]) -> bytes:
    """One frame. Its leading delimiter ends any partial frame that the other side holds."""
    body = struct.pack(f"<{len(words)}I", *words)
    body += struct.pack("<I", zlib.crc32(body))
    return _END + body.replace(_ESCAPE, _SENT_ESCAPE).replace(_END, _SENT_END) + _END


class Decoder:
    """Finds the intact frames in a stream of bytes, and counts the `damaged` ones."""

    def __init__(self) -> None:
        self.damaged = 0
        self._rest = b""

    def feed(self, received: bytes) -> list[tuple[int, ...]]:
        """The words of each frame that these bytes complete."""
        *pieces, rest = (self._rest + received).split(_END)
        self._rest = rest[-_LONGEST:]
        frames = []
        for piece in filter(None, pieces):
            body = piece.replace(_SENT_END, _END).replace(_SENT_ESCAPE, _ESCAPE)
            whole = len(body) >= 8 and len(body) % 4 == 0
            if whole and struct.pack("<I", zlib.crc32(body[:-4])) == body[-4:]:
                frames.append(struct.unpack(f"<{len(body) // 4 - 1}I", body[:-4]))
            else:
                self.damaged += 1
        return frames


class BoardError(ToolError):
    """A board is missing, was lost, or is not the one expected."""


@dataclass(frozen=True)
class Put:
    """Write `words` to one register, in turn."""

    register: Write
    words: Sequence[int]


@dataclass(frozen=True)
class Get:
    """Read one register `count` times."""

    register: int
    count: int = 1


class Connection:
    """An open serial port with a board on it. `retries` counts the requests sent again."""

    def __init__(self, port: str, timeout: float = TIMEOUT) -> None:
        self.port = port
        self.retries = 0
        self._timeout = timeout
        self._decoder = Decoder()
        self._byte_time = 10 / BAUD
        # Random, so that no reply left over from an earlier program can pass for one of ours.
        self._tag = secrets.randbits(31) | OPEN
        self._serial = _open(port, timeout)
        try:
            self._exchange([], 0)
        except BaseException:
            self.close()
            raise

    def transact(self, *accesses: Put | Get) -> list[int]:
        """Make the accesses in order, each exactly once, and return all the words read."""
        return [word for request in _requests(accesses) for word in self._exchange(*request)]

    def close(self) -> None:
        """Release the port."""
        self._serial.close()

    def _exchange(self, request: list[int], reads: int) -> Sequence[int]:
        try:
            *words, status = self._reply_to(encode([self._tag, *request]), 4 * reads)
        except OSError:
            raise BoardError(
                f"the board on {self.port} is gone; check its cable and power, and {_RESUME}"
            ) from None
        self._tag = (self._tag + 1) % OPEN
        if status != Status.DONE or len(words) != reads:
            cause = _REFUSALS.get(status, _REFUSALS[Status.MALFORMED])  # type: ignore[call-overload]
            raise BoardError(f"the board on {self.port} {cause}")
        return words

    def _reply_to(self, frame: bytes, reply_bytes: int) -> Sequence[int]:
        """Send a frame until its reply comes. Replies to earlier ones are dropped.

        The wait before a retry follows the measured time per byte, which a slow line or a busy host
        raises. Only the reply to a frame sent once can lower it: any other may answer either copy.
        """
        size = len(frame) + reply_bytes + 64
        opening = self._tag & OPEN
        timeout = self._timeout / 4 if opening else self._timeout
        last_reply, again = time.monotonic(), False
        while time.monotonic() - last_reply < timeout:
            self.retries += again
            self._serial.write(frame)
            sent = time.monotonic()
            while time.monotonic() - sent < min(0.05 + 3 * self._byte_time * size, timeout / 4):
                received = self._serial.read(self._serial.in_waiting or 1)
                for tag, *words in self._decoder.feed(received):
                    last_reply = time.monotonic()
                    if tag == self._tag and words:
                        least = self._byte_time if again else self._byte_time / 2
                        self._byte_time = max((last_reply - sent) / size, least)
                        return words
            self._byte_time, again = min(2 * self._byte_time, timeout / size), True
        if opening:
            raise BoardError(
                f"no board answers on {self.port}; check the port, and load a bitstream "
                "from `scfde board build`"
            )
        raise BoardError(
            f"the board on {self.port} has not answered for {timeout:g} s; check its cable and "
            f"power, and {_RESUME}"
        )


def _open(port: str, timeout: float) -> serial.Serial:
    try:
        line = serial.Serial(port, BAUD, timeout=0.01, write_timeout=timeout, exclusive=True)
    except (OSError, ValueError) as error:
        cause = _CANNOT_OPEN.get(getattr(error, "errno", 0), "it is not a serial port for 1 Mbaud")
        raise BoardError(f"cannot open {port}: {cause}") from None
    # Otherwise an FTDI bridge holds every short reply for 16 ms. Not all ports have the setting.
    with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
        line.set_low_latency_mode(True)
    return line


def _requests(accesses: Iterable[Put | Get]) -> Iterator[tuple[list[int], int]]:
    """Pack accesses into as few frames as hold them: each one's words, and how many it reads."""
    request: list[int] = []
    reads = 0
    for access in accesses:
        if isinstance(access, Put):
            writes, words, left = True, list(access.words), len(access.words)
        else:
            writes, words, left = False, [], access.count
        while left:
            # Besides these, a request has a tag, this header and a CRC; a reply, a status instead.
            free, free_reads = FRAME_WORDS - 3 - len(request), FRAME_WORDS - 3 - reads
            count = min(left, free if writes else free_reads)
            if count <= 0 or free < 0:
                yield request, reads
                request, reads = [], 0
                continue
            fields = {"count": count, "address": int(access.register), "write": writes}
            request += [HEADER.const(fields).as_bits(), *words[:count]]
            del words[:count]
            reads += 0 if writes else count
            left -= count
    if request:
        yield request, reads
