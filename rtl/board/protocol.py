"""The serial protocol, the board's registers and a bitstream's description, for gateware and host.

The line runs at 1 Mbaud, 8N1. A frame is up to 256 little-endian words of 32 bits, the last of them
a CRC-32, between SLIP delimiters (RFC 1055):

    request: tag, then any number of (header, data if it writes)
    reply:   tag, the words read, status

The board executes a request only when all of it has arrived intact. The host sends it again after
a timeout, and drops any reply whose tag is not the one that it waits for.

The tag counts requests. The board executes the next one, answers the last one again from memory,
and refuses any other, unless it has the OPEN bit, which starts the count afresh. That is how a
reset between two requests shows.

On connecting, the host compares the fingerprint of the board's `Description` with its own. The
board also stores the whole of it, so that the message can name the difference.
"""

import json
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Any

from amaranth.lib import data

from scfde.fixedpoint.emulator import Layout
from scfde.fixedpoint.emulator.program import has_emulator
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.algorithms import CORE_SETTINGS
from scfde.model.errors import InputError
from scfde.model.settings import Settings, built_in_settings
from scfde.version import __version__

BAUD = 1_000_000
CLOCK_MHZ = 75
VERSION = 1
MAGIC = 0x45444653
FRAME_WORDS = 256
"""The most words in a frame, tag and CRC included."""
OPEN = 1 << 31

END, ESCAPE = 0xC0, 0xDB
ESCAPED = {END: 0xDC, ESCAPE: 0xDD}

HEADER = data.StructLayout({"count": 8, "address": 6, "write": 1})
"""Reads or writes the one register at `address`, `count` times."""

CAPTURE_BLOCKS = 8
"""The host may write this many blocks before it reads their soft symbols."""
# The link emulator is built for a number of taps. Some cores come without one.
_SIZES = (*CORE_SETTINGS, "taps")


class Status(IntEnum):
    """The last word of a reply."""

    DONE = 0
    OUT_OF_STEP = 1
    MALFORMED = 2
    STALLED = 3


class Write(IntEnum):
    """The registers that the host writes. Wide values go in as words, the lowest first."""

    RESTART = 0  # stops a run; clears the core, the queues, the generators and the counters
    ITERATIONS = 1
    UPDATE_INTERVAL = 2
    MU = 3
    CHIPS = 4  # a capture's beats, each block padded to whole beats
    DESCRIPTOR = 5  # a captured block's pilots and mode
    WEIGHT = 6  # fetches the weight of bin × 2¹⁶ + phase
    SEED = 7
    USERS = 8  # a bit for each active user
    NOISE = 9  # the standard deviation of I and Q
    TABLE_ROW = 10
    TABLE = 11  # the words of that row and the following ones
    MODE = 12
    RUN = 13  # emulates that many blocks in that mode
    DESCRIPTION = 14  # moves to a word of the description
    TRAIN_INTERVAL = 15
    CODES = 16  # a bit for each active code, for a core with a preamble
    WANTED = 17


class Read(IntEnum):
    """The registers that the host reads. The first two are the same in every version."""

    MAGIC = 0
    VERSION = 1
    FINGERPRINT = 2  # of the description
    DESCRIPTION = 3  # its length in bytes, then the design as compressed JSON
    CLOCK_HZ = 4
    STATE = 5
    REMAINING = 6
    DAMAGED = 7  # frames dropped since the reset
    SATURATIONS = 8
    SOFT = 9
    WEIGHT_RE = 10
    WEIGHT_IM = 11
    TRAIN_INTERVAL = 12  # as written
    FREQUENCY = 13  # of the carrier loop
    BITS = 16  # each counter takes COUNTER_WORDS addresses
    ERRORS = 20
    CORRELATION = 24
    ENERGY = 28
    CLOCKS = 32
    REPORTS = 36  # the payloads that have begun, in a core with a preamble
    SNR = 37  # of the oldest report that is unread
    OFFSET = 38  # reading it moves on to the next report


COUNTER_WORDS = 4


class State(IntFlag):
    """The bits of `Read.STATE`. The faults stay set until a restart."""

    BUSY = 1
    MISFRAMED = 2
    OVERFLOW = 4


@dataclass(frozen=True)
class Description:
    """The settings and formats of a bitstream. The host sets all others at run time."""

    settings: Settings
    formats: Formats

    @property
    def layout(self) -> Layout:
        """The sizes of its link emulator."""
        return Layout.of(self.settings, self.formats)

    @classmethod
    def of(cls, settings: Settings, formats: Formats | None = None) -> "Description":
        """The bitstream that runs these settings."""
        if settings.symbols_per_clock != 1:
            raise InputError(
                "the board takes one symbol per clock, since neither its line nor its link "
                "emulator gives more; "
                "leave out --symbols-per-clock"
            )
        formats = checked_formats(settings, formats)
        return cls(Settings.from_dict({"users": 1} | _built_in(settings)), formats)

    @property
    def built_in(self) -> dict[str, Any]:
        """The settings that cannot be changed without building again."""
        return _built_in(self.settings)

    def to_dict(self) -> dict[str, Any]:
        """Everything that must agree between host and board, flat."""
        signals = self.formats.to_dict()["signals"]
        words = {f"format {name}": " ".join(map(str, f.values())) for name, f in signals.items()}
        return self.built_in | words | {"scfde": __version__}

    @property
    def fingerprint(self) -> int:
        """32 bits that stand for `to_dict`."""
        return zlib.crc32(self._text())

    def packed(self) -> bytes:
        """`to_dict` as the board stores it."""
        return zlib.compress(self._text(), 9)

    def differences(self, packed: bytes) -> list[str]:
        """How the description read from a board differs from this one, in words."""
        found, wanted = json.loads(zlib.decompress(packed)), self.to_dict()
        found, wanted = ({"modulation": Settings.modulation} | each for each in (found, wanted))
        names = [name for name in wanted if found.get(name) != wanted[name]]
        if "algorithm" in names:  # then nearly every format differs too
            names = [name for name in names if name in _SIZES]
        return [f"{name} {found.get(name)}, not {wanted[name]}" for name in names]

    def _text(self) -> bytes:
        return json.dumps(self.to_dict()).encode()


def _built_in(settings: Settings) -> dict[str, Any]:
    sizes = _SIZES if has_emulator(settings) else CORE_SETTINGS
    return {name: getattr(settings, name) for name in sizes} | built_in_settings(settings)
