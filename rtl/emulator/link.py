"""The link emulator: a beat of the converter's words on every clock.

Each frame is padded to whole beats, so it takes 37 clocks at the paper's size, where a gapless
stream takes 36.375.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.emulator import Layout
from scfde.fixedpoint.emulator.noise import SCALE_BITS
from scfde.fixedpoint.formats import Format
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.pipeline import Pipeline
from scfde.rtl.arithmetic.word import Word
from scfde.rtl.emulator.channel import ChannelEmulator
from scfde.rtl.emulator.noise import Noise, Uniform

RUN_BITS = 32
_CONVERTER_CLOCKS = 3  # to add, to round and to saturate


class LinkEmulator(wiring.Component):
    """Makes the converter's words of a link, one slot per clock.

    Ports:
        restart: in. Hold it for longer than `latency`.
        seed, row, word, scale: in. They load the generators, the channel and the noise.
        users: in. One bit for each active user.
        run: in. A number of blocks to send; `remaining` counts them down while it is `busy`.
        room: in. A slot starts only in a clock in which it is high.
        beats: out. The chips of each block, the last beat padded.
        sent, pilots: out. The wanted user's bits, one by one and once per block.

    Nothing inside stalls: after `room` falls, up to `latency` more words come out of each output.
    """

    latency = 1 + Uniform.latency + Noise.latency + _CONVERTER_CLOCKS + 1

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        lanes = data.ArrayLayout(layout.converter.width, 2 * layout.spreading)

        def pushed(shape: Any) -> stream.Signature:
            return stream.Signature(shape, always_ready=True)

        super().__init__(
            {
                "restart": In(1),
                "seed": In(pushed(32)),
                "row": In(pushed(layout.users + bool(layout.cut))),
                "word": In(pushed(32)),
                "scale": In(stream.Signature(SCALE_BITS)),
                "users": In(layout.users),
                "run": In(pushed(RUN_BITS)),
                "room": In(1),
                "remaining": Out(RUN_BITS),
                "busy": Out(1),
                "beats": Out(pushed(lanes)),
                "sent": Out(pushed(1)),
                "pilots": Out(pushed(layout.symbols)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        layout = self.layout
        m.submodules.uniform = uniform = Uniform(layout.generators)
        m.submodules.noise = noise = Noise(layout)
        m.submodules.channel = channel = ChannelEmulator(layout)
        for name, part in (
            ("seed", uniform),
            ("scale", noise),
            ("row", channel),
            ("word", channel),
        ):
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(part, name))

        # Bit t of each is the state of the slot that was started t clocks ago.
        valid, first, last = (Signal(self.latency, name=n) for n in ("valid", "first", "last"))
        for line, now in zip((valid, first, last), self._schedule(m, valid), strict=True):
            m.d.sync += line.eq(Cat(now, line))
        m.d.comb += [
            uniform.restart.eq(self.restart),
            uniform.advance.eq(valid[0]),
            noise.draws.eq(uniform.bits[: layout.noise_bits]),
            channel.clear.eq(self.restart),
        ]

        drawn = Uniform.latency
        fresh = uniform.bits[layout.noise_bits :][: layout.users] & self.users
        pattern = self._send(m, fresh, valid[drawn], last[drawn])
        m.d.comb += [
            channel.slot.valid.eq(valid[drawn + 1]),
            channel.slot.payload.eq(Cat(pattern, first[drawn + 1])),
        ]
        assert 1 + ChannelEmulator.latency == Noise.latency

        words = self._convert(m, channel.values, noise.samples)
        converted = drawn + Noise.latency + _CONVERTER_CLOCKS
        self._realign(m, words, valid[converted], first[converted], last[converted])
        return m

    def _schedule(self, m: Module, on_the_way: Signal) -> tuple[Value, Value, Value]:
        """Whether a slot starts in this clock, and whether it is a block's first or last."""
        slots = self.layout.slots
        slot = Signal(range(slots))
        active = Signal()
        final = Signal()
        last = Signal()
        starts = active & self.room
        m.d.sync += final.eq(self.remaining == 1)
        m.d.sync += self.busy.eq(self.run.valid | active | on_the_way.any())
        with m.If(self.restart):
            m.d.sync += [active.eq(0), slot.eq(0), last.eq(0), self.remaining.eq(0)]
        with m.Elif(self.run.valid):
            m.d.sync += [self.remaining.eq(self.run.payload), active.eq(self.run.payload.any())]
        with m.Elif(starts):
            m.d.sync += [slot.eq(Mux(last, 0, slot + 1)), last.eq(slot == slots - 2)]
            with m.If(last):
                m.d.sync += [self.remaining.eq(self.remaining - 1), active.eq(~final)]
        return starts, slot == 0, last

    def _send(self, m: Module, fresh: Value, valid: Value, last: Value) -> Signal:
        """The users' bits of a slot, a clock later. After N slots, those of the prefix return."""
        size, slots = self.layout.symbols, self.layout.slots
        m.submodules.drawn = drawn = memory.Memory(shape=len(fresh), depth=size, init=[])
        writer, reader = drawn.write_port(), drawn.read_port(domain="comb")
        slot = Signal(range(slots))
        with m.If(self.restart | valid & last):
            m.d.sync += slot.eq(0)
        with m.Elif(valid):
            m.d.sync += slot.eq(slot + 1)
        m.d.comb += [reader.addr.eq(slot), writer.addr.eq(slot), writer.data.eq(fresh)]
        m.d.comb += writer.en.eq(valid & (slot < size))

        pattern = Signal(len(fresh), reset_less=True)
        ends = Signal()
        m.d.comb += self.sent.payload.eq(pattern[0])
        m.d.sync += [
            pattern.eq(Mux(slot < size, fresh, reader.data)),
            self.sent.valid.eq(valid & (slot >= slots - size)),
            ends.eq(valid & last),
            self.pilots.valid.eq(ends),
        ]
        with m.If(self.sent.valid):
            m.d.sync += self.pilots.payload.eq(Cat(self.pilots.payload[1:], pattern[0]))
        return pattern

    def _convert(self, m: Module, signal: Any, noise: Any) -> Any:
        """The converter's words of signal plus noise."""
        p, layout = Pipeline(m), self.layout
        words = Signal.like(self.beats.payload)
        for lane in range(2 * layout.spreading):
            exact = signal[lane] + noise[lane]
            total = p.register(Word.of(exact, Format(len(exact), layout.fraction)), "received")
            word = cast(p, total, layout.converter, Word.flag(1, total.time), "converted")
            m.d.comb += words[lane].eq(p.at(word, _CONVERTER_CLOCKS).value)
        return words

    def _realign(self, m: Module, words: Any, valid: Value, first: Value, last: Value) -> None:
        """From slots to beats that start at the block's first chip, in the same clock.

        A beat is the end of one slot and the start of the next. The last has no next: it leaves
        a clock after its slot, when at most a first slot arrives, which completes no beat.
        """
        lacking = 2 * self.layout.cut * self.layout.converter.width
        if not lacking:
            m.d.comb += [self.beats.valid.eq(valid), self.beats.payload.eq(words)]
            return
        head, tail = words.as_value()[:lacking], words.as_value()[lacking:]
        held = Signal(len(tail), reset_less=True)
        leftover = Signal()
        m.d.sync += leftover.eq(valid & last)
        with m.If(valid):
            m.d.sync += held.eq(tail)
        m.d.comb += [
            self.beats.valid.eq(valid & ~first | leftover),
            self.beats.payload.eq(Cat(held, head)),
        ]
