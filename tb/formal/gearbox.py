# amaranth: UnusedElaboratable=no
"""The proofs of the gearbox. They assume that:

- its user takes at most one block in the clocks that its rows take, as the core does;
- its FIFO of frame ends is any buffer that meets the claims of "fifo-8";
- its RAMs keep one row, chosen by the solver. All others read as arbitrary words, and so does that
  row while it is written, which also shows that block RAM needs no bypass.

The proof of the chips takes as given three facts from that of the blocks: the ring is filled in
order, it is not overrun, and the blocks that wait are within their bound.
"""

import re
from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from scfde.fixedpoint.formats import Format, Formats
from scfde.flow.builds import Design, elaborate
from scfde.model.settings import Settings
from scfde.rtl.core.gearbox import SLACK, Gearbox
from scfde.rtl.core.ports import Geometry
from scfde.rtl.streams import Fifo
from scfde.tb.formal.sby import Method, Problem, Proof

NARROW = Settings(block_size=4, spreading=2, prefix=1, taps=1, users=1)
WIDE = Settings(block_size=16, spreading=1, prefix=1, taps=1, users=1, symbols_per_clock=4)
INPUT = Format(2, 0)
DEPTH = 24
# From the last beat of a frame to its entry at the FIFO's input. Only a lemma depends on it.
TO_QUEUE_CLOCKS = 2


class OpenGearbox(wiring.Component):
    """A gearbox whose RAMs keep only the row `ring_row`, and which shows where it writes.

    Any other row, and that one while it is written, reads as `garbage`.
    """

    def __init__(self, gearbox: Gearbox) -> None:
        self.gearbox, self.ring = gearbox, gearbox._ring
        row_bits, beat = exact_log2(self.ring[0].depth), len(Value.cast(gearbox.rows.payload))
        probes = {
            "ring_row": In(row_bits),
            "garbage": In(beat),
            "ring_word": Out(beat),
            "ring_writing": Out(1),
            "write_row": Out(row_bits),
        }
        super().__init__({**gearbox.signature.members, **probes})
        for name in gearbox.signature.members:
            setattr(self, name, getattr(gearbox, name))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.gearbox = self.gearbox
        for lane, memory in enumerate(self.ring):
            memory.elaborate = lambda platform, lane=lane: self._one_row(lane)
        write = self.ring[0].write_ports[0]
        m.d.comb += [self.ring_writing.eq(write.en), self.write_row.eq(write.addr)]
        return m

    def _one_row(self, lane: int) -> Module:
        m, memory = Module(), self.ring[lane]
        (write,), (read,) = memory.write_ports, memory.read_ports
        kept, data = Signal(memory.shape, reset_less=True), Signal(memory.shape, reset_less=True)
        written = write.en & (write.addr == self.ring_row)
        intact = (read.addr == self.ring_row) & ~written
        with m.If(written):
            m.d.sync += kept.eq(write.data)
        with m.If(read.en):
            m.d.sync += data.eq(Mux(intact, kept, self.garbage.word_select(lane, len(kept))))
        m.d.comb += [read.data.eq(data), self.ring_word.word_select(lane, len(kept)).eq(kept)]
        return m


def gearbox_proof(settings: Settings, data: bool) -> Proof:
    """The proof of the chips if `data`, else that of the blocks."""
    gearbox = Gearbox(settings, Formats.default(settings.algorithm).replace(input=INPUT))
    geometry = Geometry.of(settings)
    opened = OpenGearbox(gearbox)
    macros = {
        "SIZE": geometry.beats,
        "LANES": geometry.lanes,
        "PENDING": gearbox._max_waiting + SLACK,
        "CHIP": 2 * INPUT.width,
        "FRAME": settings.frame_chips,
        "ROWS": opened.ring[0].depth,
        "LATENCY": gearbox.latency,
        "QUEUE": gearbox._marks._depth,
        "TO_QUEUE": TO_QUEUE_CLOCKS,
        "DATA": int(data),
    }
    design = _with_any_queue(elaborate(opened, "dut"), gearbox._marks)
    problem = Problem(design, ("queue.sv", "gearbox.sv"), macros)
    instance = f"N = {settings.block_size}, Nc = {settings.spreading}, prefix {settings.prefix}"
    instance += f", width {geometry.width}"
    faults = ("lose", "repeat", "change") if data else ("lose", "lose-last")
    # Induction must look back over the whole reading of a block.
    steps = gearbox.latency + geometry.beats + 2
    method = Method("induction", steps) if data else Method("pdr")
    return Proof(problem, instance, DEPTH, problem.planted(faults), method)


def _with_any_queue(design: Design, fifo: Fifo) -> Design:
    """Keep the ports of the FIFO of frame ends, and give it the body of queue.sv."""
    sizes = f"#({len(Value.cast(fifo.i.payload))}, {fifo._depth}, {fifo.latency})"

    def replaced(module: re.Match[str]) -> str:
        declared = re.findall(r"^  (input|output) \w+ ([^=;]*)", module[0], flags=re.M)
        ports = [f"  {direction} {port};" for direction, port in declared]
        names = ("clk", "rst", "i_valid", "i_payload", "o_valid", "o_ready", "o_payload")
        wires = ", ".join(f".{name}({name.replace('_', '__')})" for name in names)
        return "\n".join([module[1], *ports, f"  queue {sizes} queue ({wires});", "endmodule"])

    pattern = r"^(module \\dut\.gearbox\.marks \(.*?\);).*?^endmodule"
    return Design(design.name, re.sub(pattern, replaced, design.verilog, flags=re.M | re.S))
