"""The `rtl` engine's receiver: the exported Verilog with its front end, under Verilator."""

import ctypes
import functools
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.solver_tables import OFFSET, Report
from scfde.flow.builds import build_library
from scfde.flow.export.design import axi_design
from scfde.flow.export.vectors import pilot_words
from scfde.flow.framing import chips_per_beat, sample_bytes
from scfde.model.arrays import Complex
from scfde.model.errors import CheckError
from scfde.model.front_end.receiver import Counts, Packet, Receiver
from scfde.model.settings import Settings
from scfde.rtl.axi.description import WORD_BITS
from scfde.rtl.axi.packets import words_per_block
from scfde.rtl.axi.ports import slot_bits
from scfde.rtl.axi.registers import register_map
from scfde.tb.harness import timeout_clocks

END, CUT, SNR, REPORTED_OFFSET, SOFT = range(5)  # the columns of a beat of symbols


class RtlReceiver(Receiver):
    """The receiver under Verilator, which is driven through its AXI ports alone.

    `stalls` is the probability that the source and the sink each pause in a clock, drawn from
    `seed`. Unless the source `waits`, it is a converter, and packets that find no room are lost.

    Attributes:
        clocks: those that the samples have taken so far.
        saturations: how many words the casts of its detector have clipped.
    """

    def __init__(
        self,
        settings: Settings,
        pilots: ArrayLike | None = None,
        formats: Formats | None = None,
        *,
        stalls: float = 0,
        seed: int = 0,
        waits: bool = True,
    ) -> None:
        super().__init__(settings, pilots)
        settings, self.clocks, self.saturations = self.settings, 0, 0
        self.formats = checked_formats(settings, formats)
        self._registers = register_map(settings, self.formats, self.training)
        # What a register can set stays out of the build, so that a sweep shares it.
        built = replace(settings, codes=None, users=1, joining_users=0)
        design = axi_design(built, self.formats, training=self.training)
        self._library = _load(build_library(design, Path(__file__).with_name("receiver.cpp")))
        self._handle = self._library.receiver_open(stalls, seed)
        self._close = weakref.finalize(self, self._library.receiver_close, self._handle)
        self._timeout = timeout_clocks(settings) + round(1000 / (1 - stalls))
        self._rest = np.zeros(0, dtype=np.complex128)
        bits = settings.beat_bits * slot_bits(self.formats["soft"])
        self._beats = np.zeros((0, SOFT + -(-bits // WORD_BITS)), dtype=np.uint32)
        self._write("SOURCE_WAITS", waits)
        if settings.algorithm.has_preamble:
            self._write("WANTED", settings.active_codes[0])
        else:
            self._store_pilots()

    def take(self, samples: Complex) -> list[Packet]:
        lanes, samples = chips_per_beat(self.settings), np.concatenate((self._rest, samples))
        beats = len(samples) // lanes
        given, self._rest = np.split(samples, [beats * lanes])
        data = sample_bytes(given, self.formats)
        size = len(data) // max(beats, 1)
        clocks = self._library.receiver_send(self._handle, data, beats, size, self._timeout)
        if clocks < 0:
            raise CheckError(f"the {self.settings.algorithm} receiver takes no more samples")
        self.clocks += clocks
        self._write("CONTROL", self._registers["CONTROL"].encode(SNAPSHOT=1))
        self.counts = Counts(*(self._read(name.upper()) for name in Counts._fields))
        self.saturations = self._read("SATURATIONS")
        self.crystal_ppm = self._read("CRYSTAL_ERROR") * self.formats.front_end["crystal"].lsb
        return self._packets()

    def finish(self) -> list[Packet]:
        # The last symbols can leave while the core is asked whether it is busy.
        return super().finish() + self.take(self._rest[:0])

    @property
    def is_busy(self) -> bool:
        return not self._read("STATUS", "IDLE")

    def close(self) -> None:
        self._close()

    def _packets(self) -> list[Packet]:
        """The packets whose last symbols have left."""
        settings, soft, width = self.settings, self.formats["soft"], self.settings.beat_bits
        words = np.empty(self._library.receiver_symbols(self._handle, None), dtype=np.uint32)
        self._library.receiver_symbols(self._handle, words.ctypes.data)
        beats = np.concatenate((self._beats, words.reshape(-1, self._beats.shape[1])))
        *whole, self._beats = np.split(beats, np.flatnonzero(beats[:, END]) + 1)
        packets, size = [], slot_bits(soft) // 8
        for rows in whole:
            slots = rows[:, SOFT:].astype("<u4").view(np.uint8)[:, : width * size].reshape(-1, size)
            values = _signed(slots @ (1 << 8 * np.arange(size)), 8 * size) * soft.lsb
            blocks, estimate = values.reshape(-1, settings.block_bits), None
            if settings.algorithm.has_preamble:
                offset = _signed(int(rows[-1, REPORTED_OFFSET]), OFFSET.width)
                estimate = Report(int(rows[-1, SNR]), offset).estimate(settings, self.formats)
            else:
                blocks = blocks[self.training :]
            packets += [Packet(blocks, bool(rows[-1, CUT]), estimate)] if len(blocks) else []
        return packets

    def _store_pilots(self) -> None:
        count = words_per_block(self.settings.block_bits)
        for block, number in enumerate(pilot_words(self.pilots)):
            for word in range(count):
                self._write("PILOT_WORD", number >> word * WORD_BITS & (1 << WORD_BITS) - 1)
                self._write("PILOT_STORE", block * count + word)
        self._write("PILOT_SOURCE", 1)

    def _write(self, name: str, word: int) -> None:
        self._library.receiver_write(self._handle, self._registers[name].address, word)

    def _read(self, name: str, field: str = "VALUE") -> int:
        register = self._registers[name]
        return register[field].decode(self._library.receiver_read(self._handle, register.address))


def _signed(bits: Any, width: int) -> Any:
    return (bits + (1 << width - 1)) % (1 << width) - (1 << width - 1)


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    handle, word, count = ctypes.c_void_p, ctypes.c_uint32, ctypes.c_int64
    for name, result, arguments in (
        ("open", handle, [ctypes.c_double, ctypes.c_uint64]),
        ("close", None, [handle]),
        ("write", None, [handle, word, word]),
        ("read", word, [handle, word]),
        ("send", count, [handle, ctypes.c_char_p, count, count, count]),
        ("symbols", count, [handle, ctypes.c_void_p]),
    ):
        function = getattr(library, f"receiver_{name}")
        function.restype, function.argtypes = result, arguments
    return library
