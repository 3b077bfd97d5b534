# amaranth: UnusedElaboratable=no
"""Buffers and pacing for valid/ready streams. Every output comes straight from a register."""

from typing import Any

from amaranth import Module, Shape, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.rtl.storage import Usage, ram


class Fifo(wiring.Component):
    """Holds `depth` words, a power of two, in RAM and two more in registers.

    A word that enters on the stream `i` can leave on `o` after `latency` clocks, one per clock.
    """

    latency = 3

    def __init__(self, shape: Any, depth: int) -> None:
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})
        self._width, self._depth = Shape.cast(shape).width, depth
        bits = depth.bit_length()
        control = Usage(flip_flops=self._width + 3 * bits, adder_bits=3 * bits)
        self.usage = Usage.of_ram(self._width, depth) + control

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.memory = memory = ram(self._width, self._depth)
        write, read = memory.write_port(), memory.read_port()
        stored = Signal(range(self._depth + 1))
        filled = Signal()
        fetched = Signal()
        room = Signal(init=1)
        head = Signal(self._width, reset_less=True)

        push = Signal()
        fetch = Signal()
        advance = Signal()
        m.d.comb += [
            push.eq(self.i.valid & room),
            advance.eq(~self.o.valid | self.o.ready),
            fetch.eq(filled & read.en),
            read.en.eq(~fetched | advance),
            write.en.eq(push),
            write.data.eq(self.i.payload),
            self.i.ready.eq(room),
            self.o.payload.eq(head),
        ]
        with m.If(push):
            m.d.sync += write.addr.eq(write.addr + 1)
        with m.If(fetch):
            m.d.sync += read.addr.eq(read.addr + 1)
        with m.If(push & ~fetch):
            m.d.sync += [stored.eq(stored + 1), filled.eq(1), room.eq(stored != self._depth - 1)]
        with m.If(fetch & ~push):
            m.d.sync += [stored.eq(stored - 1), filled.eq(stored != 1), room.eq(1)]
        with m.If(read.en):
            m.d.sync += fetched.eq(filled)
        with m.If(advance):
            m.d.sync += [self.o.valid.eq(fetched), head.eq(read.data)]
        return m


class SkidBuffer(wiring.Component):
    """Cuts every combinational path from the stream `i` to the stream `o`, and back.

    It passes one word per clock.
    """

    latency = 1

    def __init__(self, shape: Any) -> None:
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})
        self._width = Shape.cast(shape).width
        self.usage = Usage(flip_flops=2 * self._width + 2, mux_bits=self._width)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        head = Signal(self._width, reset_less=True)
        spare = Signal(self._width, reset_less=True)
        room = Signal(init=1)
        m.d.comb += [self.i.ready.eq(room), self.o.payload.eq(head)]
        with m.If(room):
            m.d.sync += spare.eq(self.i.payload)
        with m.If(~self.o.valid | self.o.ready):
            m.d.sync += [self.o.valid.eq(self.i.valid | ~room), room.eq(1)]
            with m.If(room):
                m.d.sync += head.eq(self.i.payload)
            with m.Else():
                m.d.sync += head.eq(spare)
        with m.Elif(self.i.valid):
            m.d.sync += room.eq(0)
        return m


class Burst(wiring.Component):
    """Times bursts of `length` clocks, a power of two, that start at least `period` clocks apart.

    Ports:
        want: in. It may fall only in answer to a start, within `period` − 2 clocks.
        start: out. Pulses two clocks after `want` at the earliest.
        active: out. High for the `length` clocks after `start`.
        last: out. High in the last of them.

    The `latency` runs from `want` to `active`.
    """

    latency = 3

    def __init__(self, length: int, period: int | None = None) -> None:
        super().__init__({"want": In(1), "start": Out(1), "active": Out(1), "last": Out(1)})
        self._length, self._period = length, period or length
        self.usage = Usage(
            flip_flops=2 * length.bit_length() + 4, adder_bits=2 * length.bit_length()
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        wanted = Signal()
        free = Signal(init=1)
        elapsed = Signal(range(self._period + 1))
        m.d.sync += [wanted.eq(self.want), self.start.eq(wanted & free)]
        with m.If(wanted & free):
            m.d.sync += [free.eq(0), elapsed.eq(0)]
        with m.Elif(~free):
            m.d.sync += [free.eq(elapsed == self._period - 2), elapsed.eq(elapsed + 1)]
        m.d.sync += self.last.eq(self.active & (elapsed == self._length - 1))
        m.d.sync += self.active.eq(self.start | self.active & ~self.last)
        return m


def in_flight(m: Module, enter: Value, leave: Value, limit: int, name: str) -> Signal:
    """How many things have entered and not left, up to `limit`."""
    count = Signal(range(limit + 1), name=name)
    with m.If(enter & ~leave):
        m.d.sync += count.eq(count + 1)
    with m.If(leave & ~enter):
        m.d.sync += count.eq(count - 1)
    return count
