"""The board's end of the serial protocol, from bytes on the line to accesses of registers.

Bytes become checked frames of words in memory. The command engine executes each request once,
however often it arrives.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from scfde.rtl.board.protocol import END, ESCAPE, ESCAPED, FRAME_WORDS, HEADER, Status
from scfde.rtl.storage import RamTable

LENGTH = range(FRAME_WORDS + 1)
STALL_BITS = 20
"""A register that stays unready for 2 to this power clocks ends its request as STALLED."""

BUS = wiring.Signature(
    {
        # The first four hold still from `request` until the one clock of `ack`.
        "request": Out(1),
        "address": Out(HEADER["address"].shape),
        "write": Out(1),
        "value": Out(32),
        "ack": In(1),
        "word": In(32),
    }
)


class Deframer(wiring.Component):
    """Collects a request from the bytes of `i`, and offers its length in words on `frame`.

    The CRC is not counted. Until the length is taken, arriving frames are dropped, and `word` is
    the request's word at `address`, with the latency of a `RamTable`.
    `damaged` pulses for a frame with a wrong CRC or length.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "frame": Out(stream.Signature(LENGTH)),
                "address": In(range(FRAME_WORDS)),
                "word": Out(32),
                "damaged": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(8).create()
        m.submodules.buffer = buffer = RamTable(32, FRAME_WORDS)

        byte = Signal(8)
        fresh = Signal()
        end = Signal()
        escaping = Signal()
        raw = self.i.payload
        m.d.sync += [fresh.eq(0), end.eq(0)]
        with m.If(self.i.valid):
            m.d.sync += [
                byte.eq(Mux(escaping, Mux(raw == ESCAPED[END], END, ESCAPE), raw)),
                fresh.eq((raw != END) & (raw != ESCAPE)),
                end.eq(raw == END),
                escaping.eq(raw == ESCAPE),
            ]

        count = Signal(range(4 * FRAME_WORDS + 2))  # stops one past the longest frame
        missed = Signal()
        matches = Signal()
        m.d.comb += [crc.data.eq(byte), crc.valid.eq(fresh), crc.start.eq(end)]
        m.d.comb += [buffer.address.eq(self.address), self.word.eq(buffer.word)]
        m.d.sync += [buffer.write.eq(0), self.damaged.eq(0), matches.eq(crc.match_detected)]
        with m.If(self.frame.ready):
            m.d.sync += self.frame.valid.eq(0)

        with m.If(fresh & (self.frame.valid | missed)):
            m.d.sync += missed.eq(1)
        with m.Elif(fresh & (count <= 4 * FRAME_WORDS)):
            m.d.sync += [
                buffer.value.eq(Cat(buffer.value[8:], byte)),
                buffer.target.eq(count[2:]),
                buffer.write.eq(count[:2] == 3),
                count.eq(count + 1),
            ]
        with m.If(end):
            m.d.sync += [count.eq(0), missed.eq(0)]
            with m.If(matches & (count[:2] == 0) & (count >= 8)):
                m.d.sync += [self.frame.valid.eq(1), self.frame.payload.eq(count[2:] - 1)]
            with m.Else():
                m.d.sync += self.damaged.eq(count != 0)
        return m


class ReplyFramer(wiring.Component):
    """Keeps a reply, into which `write` stores `value` at `target`.

    For each length on the stream `frame`, it sends that many words and their CRC as bytes on `o`.
    It takes a few clocks per byte, which is far less than the line does.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "write": In(1),
                "target": In(range(FRAME_WORDS)),
                "value": In(32),
                "frame": In(stream.Signature(LENGTH)),
                "o": Out(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(8).create()
        m.submodules.buffer = buffer = RamTable(32, FRAME_WORDS)
        length = Signal(LENGTH)
        position = Signal(range(4 * FRAME_WORDS + 5))
        byte = Signal(8)
        in_crc = Signal()
        finished = Signal()
        m.d.comb += [
            buffer.write.eq(self.write),
            buffer.target.eq(self.target),
            buffer.value.eq(self.value),
            buffer.address.eq(position[2:]),
            crc.data.eq(byte),
        ]
        m.d.sync += [
            in_crc.eq(position[2:] == length),
            finished.eq(position[2:] > length),
            byte.eq(Mux(in_crc, crc.crc, buffer.word).word_select(position[:2], 8)),
        ]

        def send(value: Any) -> None:
            m.d.sync += [self.o.payload.eq(value), self.o.valid.eq(1)]

        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        # A byte lasts on the line far longer than the next one takes to come from the buffer.
        settle = Signal(range(RamTable.latency + 2))
        with m.FSM():
            with m.State("idle"):
                m.d.comb += [self.frame.ready.eq(1), crc.start.eq(1)]
                m.d.sync += [position.eq(0), length.eq(self.frame.payload)]
                with m.If(self.frame.valid):
                    send(END)
                    m.next = "wait"
            with m.State("wait"):
                with m.If(settle <= RamTable.latency):
                    m.d.sync += settle.eq(settle + 1)
                with m.Elif(~self.o.valid):
                    m.d.sync += settle.eq(0)
                    with m.If(finished):
                        send(END)
                        m.next = "drain"
                    with m.Elif((byte == END) | (byte == ESCAPE)):
                        send(ESCAPE)
                        m.next = "byte"
                    with m.Else():
                        m.next = "byte"
            with m.State("byte"), m.If(~self.o.valid):
                send(Mux(byte == END, ESCAPED[END], Mux(byte == ESCAPE, ESCAPED[ESCAPE], byte)))
                m.d.comb += crc.valid.eq(~in_crc)
                m.d.sync += position.eq(position + 1)
                m.next = "wait"
            with m.State("drain"), m.If(~self.o.valid):
                m.next = "idle"
        return m


class CommandEngine(wiring.Component):
    """Turns requests into register accesses, one at a time, and their results into replies.

    Ports:
        i, o: streams of the bytes of requests and of replies.
        bus: the register bus. An access takes until its `ack`, or until it times out.
        opened, busy: out. A host is in step; a request or its reply is under way.
        damaged: out. Pulses for each frame that is dropped.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "o": Out(stream.Signature(8)),
                "bus": Out(BUS),
                "opened": Out(1),
                "busy": Out(1),
                "damaged": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.deframer = request = Deframer()
        m.submodules.framer = reply = ReplyFramer()
        wiring.connect(m, wiring.flipped(self.i), request.i)
        wiring.connect(m, reply.o, wiring.flipped(self.o))
        m.d.comb += self.damaged.eq(request.damaged)
        m.d.sync += self.busy.eq(request.frame.valid | ~reply.frame.ready)

        # `request.word` and the flags about it are good once `settled`.
        taken = Signal(LENGTH)
        written = Signal(LENGTH)
        age = Signal(RamTable.latency + 1)
        settled = age[-1]
        exhausted = Signal()
        last = Signal(32)
        following = Signal(31)
        repeats = Signal()
        follows = Signal()
        m.d.comb += [request.address.eq(taken), reply.frame.payload.eq(written)]
        m.d.sync += [
            age.eq(age << 1 | 1),
            exhausted.eq(taken == request.frame.payload),
            following.eq(last + 1),
            repeats.eq(request.word == last),
            follows.eq(request.word == following),
            reply.write.eq(0),
        ]

        def take() -> None:
            m.d.sync += [taken.eq(taken + 1), age.eq(0)]

        def answer(value: Any) -> None:
            m.d.sync += [reply.write.eq(1), reply.target.eq(written), reply.value.eq(value)]
            m.d.sync += written.eq(written + 1)

        def finish(outcome: Status) -> None:
            m.d.sync += status.eq(outcome)
            m.next = "status"

        bus, header = self.bus, HEADER(request.word[: HEADER.size])
        status = Signal(2)
        left = Signal.like(header.count)
        waited = Signal(STALL_BITS + 1)
        with m.FSM():
            with m.State("idle"):
                with m.If(~request.frame.valid):
                    m.d.sync += [taken.eq(0), age.eq(0)]
                with m.Elif(settled & reply.frame.ready):
                    with m.If(self.opened & repeats):
                        m.next = "reply"
                    with m.Else():
                        m.d.sync += written.eq(0)
                        m.next = "tag"
            with m.State("tag"):
                in_step = request.word[31] | self.opened & follows
                m.d.sync += [last.eq(request.word), self.opened.eq(in_step)]
                answer(request.word)
                take()
                with m.If(in_step):
                    m.next = "header"
                with m.Else():
                    finish(Status.OUT_OF_STEP)
            with m.State("header"), m.If(settled):
                with m.If(exhausted):
                    finish(Status.DONE)
                with m.Else():
                    m.d.sync += [bus.address.eq(header.address), bus.write.eq(header.write)]
                    m.d.sync += left.eq(header.count)
                    take()
                    m.next = "next"
            with m.State("next"), m.If(settled):
                with m.If(left == 0):
                    m.next = "header"
                with m.Elif(bus.write & exhausted):
                    finish(Status.MALFORMED)
                with m.Else():
                    m.d.sync += [bus.request.eq(1), bus.value.eq(request.word)]
                    m.d.sync += [left.eq(left - 1), waited.eq(0)]
                    with m.If(bus.write):
                        take()
                    m.next = "access"
            with m.State("access"):
                m.d.sync += waited.eq(waited + 1)
                with m.If(bus.ack):
                    m.d.sync += bus.request.eq(0)
                    with m.If(~bus.write):
                        answer(bus.word)
                    m.next = "next"
                with m.Elif(waited[-1]):
                    m.d.sync += bus.request.eq(0)
                    finish(Status.STALLED)
            with m.State("status"):
                answer(status)
                m.next = "reply"
            with m.State("reply"):
                m.d.comb += [reply.frame.valid.eq(1), request.frame.ready.eq(1)]
                m.next = "idle"
        return m
