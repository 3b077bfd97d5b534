"""The `rtl` engine: a detector that clocks the core under Verilator from a C++ loop."""

import ctypes
import functools
import weakref
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint.detector import WordDetector, checked_words
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import code_words, setting_words
from scfde.fixedpoint.solver_tables import Report
from scfde.fixedpoint.tables import Words
from scfde.flow import framing, payloads
from scfde.flow.builds import build_library, core_design
from scfde.model.arrays import Int8
from scfde.model.errors import CheckError, InputError
from scfde.model.settings import Settings
from scfde.rtl.core.ports import SATURATION_BITS, Geometry

MAX_STALLS = 0.99


@dataclass(frozen=True)
class Counters:
    """The timing of the core, in clocks, summed over all calls.

    `clocks` includes draining the pipeline after each call. `input_clocks` lasts only while chips
    are waiting, so bits / input_clocks is the sustained rate; in `input_stalls` of those the core
    refused a beat. `latency` runs from the latest call's first beat to its first symbol.
    """

    clocks: int
    input_clocks: int
    input_stalls: int
    latency: int
    misframed: int


class _Rows(ctypes.Structure):
    _fields_ = (("words", ctypes.c_void_p), ("count", ctypes.c_int64))


def timeout_clocks(settings: Settings) -> int:
    """Clocks without a transfer after which the core has hung: well above its slowest update."""
    return 1000 + 8 * settings.block_size * (settings.spreading**2 + 16)


class RtlDetector(WordDetector):
    """The core under Verilator. Within a call, frames are packed without gaps.

    `stalls` is the probability that each stream pauses in a clock, drawn from `seed`.
    """

    def __init__(
        self, settings: Settings, formats: Formats | None = None, stalls: float = 0, seed: int = 0
    ) -> None:
        super().__init__(settings, formats)
        if not 0 <= stalls <= MAX_STALLS:
            raise InputError(f"stalls must lie from 0 to {MAX_STALLS}, not {stalls}")
        design = core_design(settings, self.formats)
        self._library = _load(build_library(design, Path(__file__).with_name("loop.cpp")))
        self._counters = (ctypes.c_int64 * 5)()
        self._saturations = self._frequency = 0
        self._layouts = payloads.core_layouts(settings, self.formats)
        ports = setting_words(settings, self.formats).values()
        timeout = timeout_clocks(settings) + round(50 / (1 - stalls))
        self._handle = self._library.harness_open(*ports, stalls, seed, timeout)
        self._close = weakref.finalize(self, self._library.harness_close, self._handle)

    def detect_words(self, words: Words, pilots: Int8, modes: Int8, pauses: ArrayLike = 0) -> Words:
        """`pauses` are the clocks for which the source is silent ahead of each frame."""
        blocks, size, length = len(words), self.settings.block_bits, self.settings.frame_chips
        frames = checked_words("chip", words, (blocks, length, 2), self.formats["input"])
        if (np.shape(pilots), np.shape(modes)) != ((blocks, size), (blocks,)):
            raise InputError(f"each of the {blocks} blocks needs {size} pilots and a mode")
        if not blocks:
            return np.empty((0, size), dtype=np.int64)
        geometry, has_preamble = Geometry.of(self.settings), self.settings.algorithm.has_preamble
        beats = framing.join_frames(frames, geometry.lanes).beat_table()
        silences = np.zeros(len(beats), np.uint32)
        silences[-(-np.arange(blocks) * length // geometry.lanes)] = pauses
        reports = self._room_for("reports", blocks) if has_preamble else silences[:0]
        self._library.harness_codes(self._handle, *code_words(self.codes).values())
        inputs = {"chips": beats, "orders": framing.descriptor_table(pilots, modes)}
        count = blocks * geometry.beats
        symbols = self._exchange("stream", inputs, "symbols", count, silences, reports)
        if has_preamble:
            given = reports[: self._library.harness_reports(self._handle)]
            table = payloads.unpack(self._layouts["reports"], given)
            self.reports += [Report(*row) for row in table.tolist()]
        # The port wraps; the count does not.
        counted = self._library.harness_saturations(self._handle) - self._saturations
        self._saturations += counted % (1 << SATURATION_BITS)
        if self.settings.carrier_loop:
            lowest, bits = (
                self.formats["frequency"].smallest,
                self._library.harness_frequency(self._handle),
            )
            self._frequency = (bits - lowest) % (-2 * lowest) + lowest
        return symbols.reshape(blocks, size, -1)[..., 0]

    @property
    def weight_words(self) -> Words:
        return self._access(np.zeros(self._weight_shape, dtype=np.int64), write=False)

    def load_weight_words(self, words: ArrayLike) -> None:
        """Replace the newest weights, N × Nc × 2, through the core's access port."""
        self._access(self.checked_weights(words), write=True)

    @property
    def saturations(self) -> int:
        return self._saturations

    @property
    def frequency_word(self) -> int:
        return self._frequency

    @property
    def counters(self) -> Counters:
        """What the core's timing has been so far."""
        return Counters(*self._counters)

    def close(self) -> None:
        self._close()

    @property
    def _weight_shape(self) -> tuple[int, int, int]:
        return self.settings.block_size, self.settings.spreading, 2

    def _access(self, weights: Words, write: bool) -> Words:
        inputs = {"access": framing.access_table(weights, write)}
        return self._exchange("access", inputs, "weight", weights.size // 2).reshape(weights.shape)

    def _room_for(self, port: str, count: int) -> payloads.Packed:
        return np.zeros((count, payloads.row_words(self._layouts[port])), np.uint32)

    def _exchange(
        self, loop: str, inputs: dict[str, Words], output: str, count: int, *ahead: payloads.Packed
    ) -> Words:
        """Run one of the C++ loops: send tables to input ports and get `count` rows of `output`."""
        if not self._close.alive:
            raise InputError("this detector is closed; open another")
        packed = (payloads.pack(self._layouts[port], table) for port, table in inputs.items())
        buffers = [*ahead, *packed, self._room_for(output, count)]
        rows = [_Rows(buffer.ctypes.data, len(buffer)) for buffer in buffers]
        received = getattr(self._library, f"harness_{loop}")(self._handle, self._counters, *rows)
        if received != count:
            self.close()
            fault = f"hung after {~received} of" if received < 0 else "sent more than"
            what = f"{count} {output.removesuffix('s')}s"
            raise CheckError(f"the {self.settings.algorithm} core {fault} {what}")
        return payloads.unpack(self._layouts[output], buffers[-1])


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    handle, integer, count = ctypes.c_void_p, ctypes.c_int, ctypes.c_int64
    for name, result, arguments in (
        ("open", handle, [*[integer] * 4, ctypes.c_double, ctypes.c_uint64, count]),
        ("close", None, [handle]),
        ("saturations", ctypes.c_uint32, [handle]),
        ("frequency", ctypes.c_uint32, [handle]),
        ("codes", None, [handle, ctypes.c_uint32, ctypes.c_uint32]),
        ("reports", count, [handle]),
        ("stream", count, [handle, ctypes.c_void_p, *[_Rows] * 5]),
        ("access", count, [handle, ctypes.c_void_p, _Rows, _Rows]),
    ):
        function = getattr(library, f"harness_{name}")
        function.restype, function.argtypes = result, arguments
    return library
