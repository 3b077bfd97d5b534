"""A board as the host sees it: a checked bitstream that emulates links and detects captures."""

import time
from contextlib import ExitStack
from typing import Self

import numpy as np
from amaranth.lib import data
from numpy.typing import ArrayLike

from scfde.fixedpoint.detector import WordDetector
from scfde.fixedpoint.emulator import Counts, Program
from scfde.fixedpoint.emulator.program import check_algorithm
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import code_words, setting_words
from scfde.fixedpoint.solver_tables import Report
from scfde.fixedpoint.tables import Words
from scfde.flow import framing
from scfde.flow.payloads import pack
from scfde.model.arrays import Int8
from scfde.model.detector import Mode
from scfde.model.errors import InputError
from scfde.model.settings import Settings
from scfde.rtl.board import protocol
from scfde.rtl.board.protocol import COUNTER_WORDS, Description, Read, State, Write
from scfde.rtl.core.ports import block_descriptor
from scfde.tb.board.connection import BoardError, Connection, Get, Put
from scfde.tb.board.virtual import VirtualBoard

_LONGEST_RUN = (1 << 32) - 1
_TIMEOUT_POLLS = 200


class Board(WordDetector):
    """The board on a serial `port`, or with none a simulated one. Close it, or use `with`.

    Opening checks that its bitstream runs these settings and formats, and restarts it. It then
    detects a host's chips as any other engine does, or runs a link of its own after `load`.
    """

    def __init__(
        self, settings: Settings, formats: Formats | None = None, port: str | None = None
    ) -> None:
        self._description = Description.of(settings, formats)
        super().__init__(settings, formats)
        with ExitStack() as stack:
            if port is None:
                port = stack.enter_context(VirtualBoard(settings, formats)).port
            self.connection = Connection(port)
            stack.callback(self.connection.close)
            self.clock_hz = self._identify()
            self.restart()
            self._opened = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the port, and stop a simulated board."""
        self._opened.close()

    def restart(self) -> None:
        """Stop any run and forget all that was learned, loaded and counted."""
        words = setting_words(self.settings, self.formats)
        writes = [Put(Write[port.upper()], [word]) for port, word in words.items()]
        self.connection.transact(*writes, Put(Write.RESTART, [0]))
        self._counted, self._loaded = Counts(), False
        self.blocks = self.clipped = 0
        self.reports.clear()

    def load(self, program: Program) -> None:
        """Restart, and give the emulator its link."""
        check_algorithm(self.settings)
        layout = self._description.layout
        if program.layout != layout:
            raise InputError("the program was made for other sizes or formats than the board's")
        self.restart()
        accesses = [
            Put(Write.NOISE, [program.noise_scale]),
            Put(Write.USERS, [(1 << program.users) - 1]),
            Put(Write.SEED, program.seeds.ravel().tolist()),
        ]
        row = data.ArrayLayout(layout.width, 2 * layout.span)
        for kind, rows in enumerate(program.table):
            accesses.append(Put(Write.TABLE_ROW, [kind << layout.users]))
            accesses.append(Put(Write.TABLE, _pack(row, rows)))
        self.connection.transact(*accesses)
        self._loaded = True

    def run(self, blocks: int, mode: Mode) -> Counts:
        """Let the emulator go on for `blocks` blocks in one mode, and count them."""
        if not self._loaded:
            raise InputError("load a program before running the emulator")
        for done in range(0, blocks, _LONGEST_RUN):
            count = min(_LONGEST_RUN, blocks - done)
            self.connection.transact(Put(Write.MODE, [mode]), Put(Write.RUN, [count]))
            self._wait()
        totals = self._counters(Read.BITS, Read.ERRORS, Read.CORRELATION, Read.ENERGY)
        before, self._counted = self._counted, Counts(*totals)
        return self._counted - before

    def detect_words(self, words: Words, pilots: Int8, modes: Int8) -> Words:
        """Send captured blocks through the core, as `WordDetector.detect_words` does."""
        if self._loaded:
            raise InputError("restart the board before sending it a capture")
        settings, lanes = self.settings, framing.chips_per_beat(self.settings)
        beat = data.ArrayLayout(self.formats["input"].width, 2 * lanes)
        soft = np.empty((len(words), settings.block_bits), dtype=np.int64)
        if has_preamble := settings.algorithm.has_preamble:
            codes = code_words(self.codes).items()
            self.connection.transact(*(Put(Write[port.upper()], [word]) for port, word in codes))
        for start in range(0, len(words), protocol.CAPTURE_BLOCKS):
            batch = slice(start, start + protocol.CAPTURE_BLOCKS)
            stream = framing.join_frames(words[batch], lanes, framing.pad_with(0))
            descriptors = framing.descriptor_table(pilots[batch], modes[batch])
            read = self.connection.transact(
                Put(Write.DESCRIPTOR, _pack(block_descriptor(settings), descriptors)),
                Put(Write.CHIPS, _pack(beat, stream.chips)),
                Get(Read.SOFT, soft[batch].size),
            )
            soft[batch] = _signed(read).reshape(-1, settings.block_bits)
            if has_preamble:
                self._read_reports()
        self._wait()
        return soft

    @property
    def weight_words(self) -> Words:
        """The core's weights, N × Nc × 2."""
        shape = self.settings.block_size, self.settings.spreading
        accesses: list[Put | Get] = []
        for bin_, phase in np.ndindex(shape):
            accesses.append(Put(Write.WEIGHT, [bin_ << 16 | phase]))
            accesses += [Get(Read.WEIGHT_RE), Get(Read.WEIGHT_IM)]
        return _signed(self.connection.transact(*accesses)).reshape(*shape, 2)

    @property
    def saturations(self) -> int:
        """The words that the core has clipped since the restart, modulo 2³²."""
        return self.connection.transact(Get(Read.SATURATIONS))[0]

    @property
    def frequency_word(self) -> int:
        """The carrier loop's newest ω; 0 without the loop."""
        return int(_signed(self.connection.transact(Get(Read.FREQUENCY)))[0])

    @property
    def clocks(self) -> int:
        """The clocks that runs have taken since the restart."""
        return self._counters(Read.CLOCKS)[0]

    @property
    def damaged_frames(self) -> int:
        """The requests that the board has dropped for a wrong checksum since its reset."""
        return self.connection.transact(Get(Read.DAMAGED))[0]

    def _read_reports(self) -> None:
        """Empty the board's queue of reports, which would hold up the core if it filled."""
        (begun,) = self.connection.transact(Get(Read.REPORTS))
        for _ in range(begun - len(self.reports)):
            snr, offset = self.connection.transact(Get(Read.SNR), Get(Read.OFFSET))
            self.reports.append(Report(snr, int(_signed(offset))))

    def _identify(self) -> int:
        """Check the bitstream, and return its clock in hertz."""
        transact, board = self.connection.transact, f"the board on {self.connection.port}"
        advice = "load one from `scfde board build` with the same options"
        if transact(Get(Read.MAGIC), Get(Read.VERSION)) != [protocol.MAGIC, protocol.VERSION]:
            raise BoardError(f"{board} has a bitstream of another protocol; {advice}")
        fingerprint, clock_hz = transact(Get(Read.FINGERPRINT), Get(Read.CLOCK_HZ))
        if fingerprint != self._description.fingerprint:
            (length,) = transact(Put(Write.DESCRIPTION, [0]), Get(Read.DESCRIPTION))
            words = np.array(transact(Get(Read.DESCRIPTION, -(-length // 4))), dtype="<u4")
            differences = self._description.differences(words.tobytes()[:length])
            raise BoardError(f"{board} has a bitstream with {'; '.join(differences[:3])}: {advice}")
        return clock_hz

    def _wait(self) -> None:
        """Poll, ever more slowly, until every block has been counted and every update written."""
        start, unchanged, before = time.monotonic(), 0, None
        board = f"the board on {self.connection.port}"
        while True:
            state, remaining = self.connection.transact(Get(Read.STATE), Get(Read.REMAINING))
            if state & (State.MISFRAMED | State.OVERFLOW):
                raise BoardError(f"{board} lost data on the chip; run `scfde board selftest`")
            if not state & State.BUSY:
                return
            # Polls and not seconds: each takes hundreds of the board's clocks, however slow it is.
            unchanged, before = unchanged + 1 if remaining == before else 0, remaining
            if unchanged > _TIMEOUT_POLLS:
                raise BoardError(f"{board} stalled in a run; run `scfde board selftest`")
            time.sleep(min(0.1, (time.monotonic() - start) / 8))

    def _counters(self, *registers: Read) -> list[int]:
        reads = (Get(register + word) for register in registers for word in range(COUNTER_WORDS))
        rows = np.array(self.connection.transact(*reads), dtype="<u4").reshape(len(registers), -1)
        return [int.from_bytes(row.tobytes(), "little", signed=True) for row in rows]


def _pack(layout: data.Layout, table: Words) -> list[int]:
    """Each row of the table in that layout, padded to whole 32-bit words."""
    words: list[int] = pack(layout, table).ravel().tolist()
    return words


def _signed(words: ArrayLike) -> Words:
    return np.array(words, dtype=np.uint32).view(np.int32).astype(np.int64)


BoardDetector = Board
"""The name of a board in its role as the `board` engine."""
