# amaranth: UnusedElaboratable=no
"""The input buffer, which takes the chips while training stalls the core, and lost chips."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.model.settings import Settings
from scfde.rtl.core.ports import Geometry
from scfde.rtl.storage import Usage, ram
from scfde.rtl.streams import Fifo, in_flight

MIN_BEATS = 16
# The beats that can still arrive once a reason to stop has: three registers, the count and `ready`.
SLACK = 5
COMPARED_BITS = 16


def has_buffer(settings: Settings) -> bool:
    """Whether the chips pass an input buffer; packets need at least a short one."""
    return bool(settings.buffer_blocks or settings.takes_packets)


def buffer_depths(settings: Settings) -> list[int]:
    """One or two powers of two, whose sum is at least the beats of so many padded frames.

    A RAM of any other depth would get a slow multiplexer behind its blocks. A core with a preamble
    has its buffer inside, and needs this one only to find lost beats.
    """
    if settings.algorithm.has_preamble:
        return [MIN_BEATS]
    frame = -(-settings.frame_chips // Geometry.of(settings).lanes)
    beats = max(settings.buffer_blocks * frame, MIN_BEATS)
    first = 1 << beats.bit_length() - 1
    second = max(1 << (beats - first - 1).bit_length(), MIN_BEATS)
    return [first] if beats == first else [first, second] if second < first else [2 * first]


def marked(beat: Any) -> data.StructLayout:
    """A beat, and whether it is the first of a packet."""
    return data.StructLayout({"beat": beat, "first": 1})


def mark_layout(packets: bool) -> data.StructLayout:
    """Whether a beat is the first of a packet; and if so, whether the one ahead was cut short."""
    return data.StructLayout({"first": 1, "after_cut": int(packets)})


def buffer_usage(beat: Any, depths: list[int], packets: bool, front_end: bool = False) -> Usage:
    """The resources of an `InputBuffer`: its RAMs, and the registers that a beat passes."""
    width = Shape.cast(beat).width
    marks = Usage.of_ram(mark_layout(packets).size, 1 << (sum(depths) - 1).bit_length())
    if front_end and depths == [MIN_BEATS]:
        return marks + Usage(lut_ram_columns=width)
    logic = Usage(flip_flops=(3 + len(depths)) * width, mux_bits=len(depths) * width)
    return sum((Usage.of_ram(width, depth) for depth in depths), marks + logic)


def lost_beats(m: Module, port: Any, offered: Any, fan_ins: Sequence[int]) -> Signal:
    """Pulses for each beat that the stream `port` loses. `offered` is its payload a clock later.

    A source that waits keeps a refused beat on the port. So a beat is lost if it is refused, and
    then withdrawn or changed. The comparison takes a clock for each of `fan_ins`, which are the
    bits that one register gathers, and two more pass between the last refusal and the pulse.
    """
    changed = Cat(Value.cast(port.payload) ^ Value.cast(offered), ~port.valid)
    refused = Signal(len(fan_ins) + 1)
    lost = Signal()
    for fan_in in fan_ins:
        groups = [changed[at : at + fan_in].any() for at in range(0, len(changed), fan_in)]
        changed = Signal(len(groups), reset_less=True)
        m.d.sync += changed.eq(Cat(groups))
    m.d.sync += refused.eq(Cat(port.valid & ~port.ready, refused))
    m.d.sync += lost.eq(refused[-1] & changed.any())
    return lost


class InputBuffer(wiring.Component):
    """A ring of RAMs with these `depths`, for a source that may or may not wait.

    Ports:
        i: stream in, of `marked` beats. It is ready while there is room, unless `hold` is high.
        marks: stream out. The mark of each beat in turn, from `latency` clocks after it came.
        beat: out. The beat itself, `lag` clocks after its mark was taken. So no handshake has to
            reach RAMs all over the chip within a clock.
        overflow: out. Pulses for each lost beat; with `packets`, for each packet that is cut short.
        busy: out. A beat is inside.
        dropping, cut: out. Nothing enters until the next mark; the last packet to enter was cut.

    A beat is lost if it is refused, and then withdrawn or changed. With `packets` the rest of that
    packet is dropped too, so that what leaves is always the unbroken beginning of a packet.
    """

    lag = 3
    latency = 3 + Fifo.latency

    def __init__(self, beat: Any, depths: list[int], packets: bool, **more_ports: Any) -> None:
        self._layout, self._depths, self._packets = marked(beat), depths, packets
        super().__init__(
            {
                "i": In(stream.Signature(self._layout)),
                "marks": Out(stream.Signature(mark_layout(packets))),
                "beat": Out(beat),
                "hold": In(1),
                "overflow": Out(1),
                "busy": Out(1),
                "dropping": Out(1),
                "cut": Out(1),
                **more_ports,
            }
        )
        self._inside = Signal(range(sum(depths) + 1))

    def elaborate(self, platform: Any) -> Module:
        m, room = Module(), sum(self._depths)
        m.submodules.queue = queue = Fifo(mark_layout(self._packets), 1 << (room - 1).bit_length())
        wiring.connect(m, queue.o, wiring.flipped(self.marks))
        beat, kept, arriving = self._admit(m, queue.i.payload)
        leaves = self.marks.valid & self.marks.ready
        self._store(m, beat, kept, leaves)
        m.d.comb += self._inside.eq(in_flight(m, queue.i.valid, leaves, room, "beats_inside"))
        m.d.sync += [
            queue.i.valid.eq(kept),
            self.i.ready.eq((self._inside <= room - SLACK) & ~self.hold),
            self.busy.eq(Cat(arriving, queue.i.valid, self._inside).any()),
        ]
        return m

    def _admit(self, m: Module, marks: Any) -> tuple[Value, Value, Value]:
        """The beat, whether it is kept, and whether one is on its way there.

        The beat and its `marks` follow a clock after that flag.
        """
        port = self.i
        offered, checked, stored = (
            Signal(self._layout, name=name, reset_less=True)
            for name in ("offered", "checked", "stored")
        )
        taken = Signal()
        accepted = Signal()
        kept = Signal()
        dropping, lost = self.dropping, lost_beats(m, port, offered, [COMPARED_BITS])
        begins = accepted & checked.first
        m.d.sync += [
            offered.eq(port.payload),
            checked.eq(offered),
            stored.eq(checked),
            taken.eq(port.valid & port.ready),
            accepted.eq(taken),
            # `lost` is about the beat ahead of `checked`.
            self.overflow.eq(lost & (~dropping | stored.first)),
            dropping.eq((dropping | lost) & ~begins & self._packets),
        ]
        m.d.comb += [
            kept.eq(begins | accepted & ~(dropping | lost & self._packets)),
            marks.first.eq(stored.first),
        ]
        if self._packets:
            # A packet that loses its first beat never enters, and leaves the one ahead whole.
            cut = self.cut | lost & ~dropping & ~stored.first
            m.d.sync += [self.cut.eq(cut & ~begins), marks.after_cut.eq(cut)]
        return Value.cast(stored.beat), kept, Cat(taken, accepted)

    def _store(self, m: Module, beat: Value, enters: Value, leaves: Value) -> None:
        """The ring. `beat` follows a clock after `enters`."""
        room, first = sum(self._depths), self._depths[0]
        tail = Signal(range(room))
        head = Signal(range(room))
        for pointer, moves in ((tail, enters), (head, leaves)):
            with m.If(moves):
                m.d.sync += pointer.eq(Mux(pointer == room - 1, 0, pointer + 1))
        in_second = Signal(self.lag, reset_less=True)
        m.d.sync += in_second.eq(Cat(head >= first, in_second))
        words = []
        for n, depth in enumerate(self._depths):
            m.submodules[f"ram{n}"] = memory = ram(len(beat), depth)
            write, read = memory.write_port(), memory.read_port()
            words.append(Signal(len(beat), name=f"word{n}", reset_less=True))
            writes = Signal(name=f"writes{n}")
            m.d.comb += [write.data.eq(beat), write.en.eq(writes)]
            m.d.sync += [writes.eq(enters & ((tail >= first) == n)), write.addr.eq(tail)]
            m.d.sync += [read.addr.eq(head), words[n].eq(read.data)]
        m.d.comb += Value.cast(self.beat).eq(Mux(in_second[-1], words[-1], words[0]))


class FrameBuffer(InputBuffer):
    """The buffer behind a front end, which never waits, and says when each packet ends.

    Further ports:
        ends, cuts: in. The packet ends with this clock's beat, if any; and it is not whole.
        spacious: out. Even the beats of the next three clocks will find room.
        lost_packet: out. Pulses for each packet that is cut, by the front end or for want of room.

    A short ring is read within the clock, and so has no `lag` and no registers as wide as a beat.
    """

    def __init__(self, beat: Any, depths: list[int]) -> None:
        ports = {"ends": In(1), "cuts": In(1), "spacious": Out(1), "lost_packet": Out(1)}
        super().__init__(beat, depths, packets=True, **ports)
        self.lag = InputBuffer.lag if sum(depths) > MIN_BEATS else 0
        self.latency = self.lag + Fifo.latency

    def _admit(self, m: Module, marks: Any) -> tuple[Value, Value, Value]:
        port, first, is_open = self.i, self.i.payload.first, ~self.dropping
        taken, lost = port.valid & port.ready, port.valid & ~port.ready
        overflow = lost & (is_open | first)
        m.d.sync += [
            self.dropping.eq((self.dropping | lost | self.ends) & ~(taken & first)),
            self.cut.eq((self.cut | (lost & ~first | self.cuts) & is_open) & ~(taken & first)),
            self.overflow.eq(overflow),
            self.lost_packet.eq(overflow | self.cuts & is_open),
            marks.first.eq(first),
            marks.after_cut.eq(self.cut),
        ]
        m.d.comb += self.spacious.eq(self._inside <= sum(self._depths) - SLACK - 2)
        return Value.cast(port.payload.beat), taken & (is_open | first), taken

    def _store(self, m: Module, beat: Value, enters: Value, leaves: Value) -> None:
        if self.lag:
            stored = Signal(len(beat), reset_less=True)
            m.d.sync += stored.eq(beat)
            super()._store(m, stored, enters, leaves)
            return
        m.submodules.ring = ring = ram(len(beat), MIN_BEATS)
        write, read = ring.write_port(), ring.read_port(domain="comb")
        # The word at the tail is always free, so no write enable has to reach every lane.
        m.d.comb += [write.data.eq(beat), write.en.eq(1), Value.cast(self.beat).eq(read.data)]
        m.d.sync += [write.addr.eq(write.addr + enters), read.addr.eq(read.addr + leaves)]
