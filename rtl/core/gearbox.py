# amaranth: UnusedElaboratable=no
"""Prefix removal and realignment: from chips packed without gaps to whole symbols."""

from dataclasses import replace
from typing import Any

from amaranth import Cat, Signal, unsigned
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.exact import mux, select
from scfde.rtl.arithmetic.pipeline import Pipelined
from scfde.rtl.arithmetic.word import Word
from scfde.rtl.core.ports import Geometry, chip_beat, frame_note, vector
from scfde.rtl.streams import Fifo, in_flight

# Beats that can still arrive once a reason to stop has: `ready` follows three registers later.
SLACK = 4


def max_waiting(settings: Settings) -> int:
    """The blocks that can wait to be read. Those of a wide core may be shorter than their wait."""
    return 4 if settings.symbols_per_clock > 1 else 3


class Gearbox(Pipelined):
    """Keeps the chips in a ring of RAMs, one per lane, and reads the M up to each end of frame.

    Ports:
        chips: stream in. It stalls only while blocks are waiting to be taken.
        blocks: stream out. Offers each block; the payload is set if its frame had the wrong length.
        rows: out. The block that was taken, in rows as wide as a beat, one per clock.
        misframed: out. Pulses for each frame of the wrong length.
        waiting: out. High while a block has not been read.
        note: out, behind a front end. That of the offered block, whose frame may have any length.

    A block's first row follows `latency` clocks after it is taken. Blocks may follow without a gap.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        geometry = Geometry.of(settings)
        self._rows, self._lanes = geometry.beats, geometry.lanes
        self._max_waiting = max_waiting(settings)
        self._frame = settings.frame_chips
        row = vector(formats["input"], self._lanes)
        super().__init__(
            {
                "chips": In(stream.Signature(chip_beat(settings, formats))),
                "blocks": Out(stream.Signature(1)),
                "rows": Out(stream.Signature(row, always_ready=True)),
                "misframed": Out(1),
                "waiting": Out(1),
                **{name: Out(layout) for name, layout in frame_note(settings).items()},
            }
        )
        self._lane_bits = self._lanes.bit_length() - 1
        self._overlong = self._frame // self._lanes + 3
        span = self._rows + 3 + self._max_waiting * (self._overlong + SLACK) + SLACK
        self._depth = 1 << span.bit_length()
        mark = {"start": range(self._depth * self._lanes), "misframed": 1} | frame_note(settings)
        self._marks = self.pipeline.include("marks", Fifo(data.StructLayout(mark), 8))
        chip = unsigned(2 * formats["input"].width)
        self._ring = [self.pipeline.memory(chip, self._depth) for _ in range(self._lanes)]
        self._fill(self._drain(), settings.front_end)

    def _fill(self, done: Any, has_notes: bool) -> None:
        p, m, marks = self.pipeline, self.pipeline.m, self._marks.i
        beat = Signal.like(self.chips.payload, reset_less=True)
        taken = Signal()
        m.d.sync += [beat.eq(self.chips.payload), taken.eq(self.chips.valid & self.chips.ready)]
        p.tally(flip_flops=len(beat.as_value()))
        valid = Word.flag(taken)
        row = p.count(valid, self._depth)
        for lane, memory in enumerate(self._ring):
            p.write(memory, row, Word(beat.lanes[lane].as_value(), 0, 1), valid)

        # `end` counts chips from lane 0 of the beat with the last mark to this beat's mark.
        beats = Signal(range(self._overlong + 1), init=1)
        lane = beat.lane[: self._lane_bits]
        end, padded = Cat(lane, beats), self._frame + self._lanes - 1
        gapless = Signal.like(end, init=padded)
        marked = taken & beat.last
        with m.If(marked):
            m.d.sync += [beats.eq(1), gapless.eq(self._frame + lane)]
        with m.Elif(taken & (beats != self._overlong)):
            m.d.sync += beats.eq(beats + 1)
        m.d.sync += [
            marks.valid.eq(marked),
            marks.payload.start.eq(Cat(lane, row.value) + 1 - self._rows * self._lanes),
            self.misframed.eq(marks.valid & marks.payload.misframed),
        ]
        if has_notes:
            m.d.sync += marks.payload.note.eq(beat.note)
            m.d.comb += self.note.eq(self._marks.o.payload.note)
        else:
            m.d.sync += marks.payload.misframed.eq((end != gapless) & (end != padded))

        # With no block waiting the ring may be overrun, as only its last M chips can matter.
        waiting = in_flight(m, marked, done, self._max_waiting + SLACK, "blocks_waiting")
        full = (waiting >= self._max_waiting) | ((waiting != 0) & (beats == self._overlong))
        m.d.sync += self.chips.ready.eq(~full)
        m.d.comb += self.waiting.eq(waiting != 0)

    def _drain(self) -> Any:
        """Returns the pulse that says that a block has been read."""
        p, m, marks = self.pipeline, self.pipeline.m, self._marks.o
        m.d.comb += [
            self.blocks.valid.eq(marks.valid),
            self.blocks.payload.eq(marks.payload.misframed),
            marks.ready.eq(self.blocks.ready),
        ]
        start = marks.valid & marks.ready
        reading = Signal()
        valid = Word.flag(reading)
        done = reading & (p.count(valid, self._rows).value == self._rows - 1)
        m.d.sync += reading.eq(start | reading & ~done)

        # The block starts in `row`, in lane `rotation`; the lanes before that start a row later.
        rotation = Signal(self._lane_bits, reset_less=True)
        row = Signal(range(self._depth), reset_less=True)
        m.d.sync += row.eq(row + 1)
        with m.If(start):
            m.d.sync += Cat(rotation, row).eq(marks.payload.start)
        this_row, words = Word(row, 0, self._depth - 1), []
        next_row = p.register(replace(this_row, value=row + 1), "next_row")
        for lane, memory in enumerate(self._ring):
            wraps = p.register(Word.flag(lane < rotation, control=False), "wraps")
            like = Word(row, 0, (1 << memory.shape.width) - 1)
            words.append(p.read(memory, select(p, wraps, next_row, this_row), like))
        for bit in range(self._lane_bits):
            flag = Word.flag(rotation[bit], control=False)
            rotated = words[1 << bit :] + words[: 1 << bit]
            words = [mux(p, flag, pair) for pair in zip(words, rotated, strict=True)]
        fields = ((self.rows.payload[lane].as_value(), x) for lane, x in enumerate(words))
        self.latency = 1 + p.send(self.rows, valid, *fields)
        return done
