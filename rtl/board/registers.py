"""The board's registers, and behind them the core with the emulator, the queues and the counters.

    emulator ─┬► chips, modes  ► core ►┬► error counter, beside the bits that were sent
    capture  ─┘                        └► soft symbols for the host

A core with a preamble or with QPSK only takes captures, since the emulator sends neither.
`scfde.rtl.board.protocol` lists the registers.
"""

import struct
from functools import reduce
from operator import or_
from typing import Any

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.emulator.program import has_emulator
from scfde.rtl.board import protocol
from scfde.rtl.board.commands import BUS
from scfde.rtl.board.protocol import CAPTURE_BLOCKS, COUNTER_WORDS, Description, Read, Write
from scfde.rtl.core import Core
from scfde.rtl.core.ports import block_descriptor, symbols_of
from scfde.rtl.emulator.error_counter import COUNT_BITS, ErrorCounter
from scfde.rtl.emulator.link import LinkEmulator
from scfde.rtl.storage import RamTable
from scfde.rtl.streams import Fifo, in_flight

_GROUP = 4
QUEUED_BEATS = 64
QUEUED_BLOCKS = 32
SETTLE_CLOCKS = 8
RESTART_CLOCKS = 32


class Registers:
    """A register file on the command engine's bus, put together one register at a time.

    It adds the logic to `m`. No access is acknowledged while `hold` is high.
    """

    def __init__(self, m: Module, bus: Any, hold: Value) -> None:
        self._m, self._bus, self._hold = m, bus, hold
        self._words: dict[int, Value] = {}
        self._unready: list[Value] = []
        self._accepted = Signal()
        self.value = bus.value

    def written(self, register: Write, ready: Any = 1) -> Signal:
        """High for one clock, while `value` holds the word. The write waits for `ready`."""
        return self._strobe(self._bus.write & (self._bus.address == register), ready)

    def stored(self, register: Write, target: Value) -> None:
        """Keep the word written in `target`."""
        with self._m.If(self.written(register)):
            self._m.d.sync += target.eq(self.value)

    def pushed(self, register: Write, sink: Any, ready: Any = 1) -> None:
        """Give each word written to a stream, which must take it if it was `ready` just before."""
        strobe = self.written(register, ready)
        self._m.d.comb += [sink.valid.eq(strobe), sink.payload.eq(self.value)]

    def shown(self, register: Read, value: Any) -> None:
        """Let the host read `value`."""
        self._words[register] = Value.cast(value)

    def popped(self, register: Read, value: Value, ready: Any = 1) -> Signal:
        """As `shown`, but the read waits for `ready`. High for one clock after each read."""
        self.shown(register, value)
        return self._strobe(~self._bus.write & (self._bus.address == register), ready)

    def counter(self, register: Read, value: Value) -> None:
        """Let the host read a wide value, a word at each address, once it has stopped moving."""
        wide = Signal(32 * COUNTER_WORDS, name=register.name.lower())
        self._m.d.comb += wide.eq(value)
        self._words |= {register + i: wide.word_select(i, 32) for i in range(COUNTER_WORDS)}

    def finish(self) -> None:
        """Add the acknowledgement and the multiplexer of all the words shown."""
        m, bus = self._m, self._bus
        # An access takes a clock to decode, then waits to be accepted, and is answered two later.
        decoded = Signal()
        answering = Signal()
        m.d.comb += self._accepted.eq(decoded & ~self._hold & ~Cat(self._unready).any())
        m.d.sync += [
            decoded.eq(bus.request & ~self._accepted & ~answering & ~bus.ack),
            answering.eq(self._accepted),
            bus.ack.eq(answering),
        ]
        # The words come from all over the chip, so they are gathered in two steps.
        words, groups = list(self._words.items()), []
        for start in range(0, len(words), _GROUP):
            terms = []
            for address, word in words[start : start + _GROUP]:
                chosen = Signal(name=f"reads{address}")
                m.d.sync += chosen.eq(bus.address == address)
                terms.append(Mux(chosen, word, 0))
            groups.append(Signal(32, name=f"group{start // _GROUP}"))
            m.d.sync += groups[-1].eq(reduce(or_, terms))
        m.d.sync += bus.word.eq(reduce(or_, groups))

    def _strobe(self, addressed: Value, ready: Any) -> Signal:
        chosen = Signal()
        strobe = Signal()
        self._m.d.sync += [chosen.eq(addressed), strobe.eq(chosen & self._accepted)]
        self._unready.append(chosen & ~Value.cast(ready))
        return strobe


class Chain:
    """Builds the data path into `m`. Its own state, in `self.m`, is cleared by `restart`."""

    def __init__(
        self, m: Module, registers: Registers, description: Description, restart: Signal
    ) -> None:
        self.registers, self.layout = registers, description.layout
        settings, formats = description.settings, description.formats
        m.submodules.core = self.core = core = Core(settings, formats)
        # The core's restart reaches thousands of registers, so it gets one of its own.
        m.d.sync += core.restart.eq(restart)
        self._add_parts(m, restart)

        self.m = own = Module()
        m.submodules.queues = ResetInserter(restart)(own)
        size, soft = settings.block_size, signed(formats["soft"].width)
        soft = soft if settings.beat_bits == 1 else data.ArrayLayout(soft, settings.beat_bits)
        own.submodules.chips = self.chips = Fifo(
            len(core.chips.payload.lanes.as_value()), QUEUED_BEATS
        )
        descriptor = block_descriptor(settings)
        own.submodules.descriptors = self.descriptors = Fifo(descriptor, QUEUED_BLOCKS)
        self.soft = Fifo(soft, CAPTURE_BLOCKS * size)
        self.erred = Signal()
        self.busy = Signal()
        self.faults = Signal(2)
        self._connect()

    def _add_parts(self, m: Module, restart: Signal) -> None:
        m.submodules.emulator = self.emulator = emulator = LinkEmulator(self.layout)
        m.submodules.counter = self.counter = counter = ErrorCounter(
            self.core.formats["soft"].width
        )
        m.d.comb += [emulator.restart.eq(restart), counter.clear.eq(restart)]

    def _connect(self) -> None:
        m, registers, core, emulator = self.m, self.registers, self.core, self.emulator
        m.submodules.sent = self.sent = Fifo(1, QUEUED_BLOCKS * core.settings.block_size)
        m.submodules.soft = self.soft
        self._store_settings()
        registers.stored(Write.USERS, emulator.users)
        self.running: Value = emulator.busy
        self.emulating = Signal()
        self._fill_queues(self._control())
        self._drain()
        self._fetch_weights()
        self._report()

    def _store_settings(self) -> None:
        core = self.core
        ports = "iterations", "update_interval", "train_interval", "mu"
        for port in ("codes", "wanted") if core.settings.algorithm.has_preamble else ports:
            self.registers.stored(Write[port.upper()], getattr(core, port))

    def _control(self) -> Signal:
        """The emulator's registers; returns the mode of its blocks."""
        m, registers, emulator = self.m, self.registers, self.emulator
        for register, sink in (
            (Write.SEED, emulator.seed),
            (Write.TABLE_ROW, emulator.row),
            (Write.TABLE, emulator.word),
        ):
            registers.pushed(register, sink)
        registers.pushed(Write.NOISE, emulator.scale, emulator.scale.ready)
        registers.pushed(Write.RUN, emulator.run, emulator.scale.ready & ~emulator.busy)
        registers.shown(Read.REMAINING, emulator.remaining)
        with m.If(emulator.run.valid):
            m.d.sync += self.emulating.eq(1)
        mode = Signal(2)
        registers.stored(Write.MODE, mode)
        return mode

    def _fill_queues(self, mode: Signal) -> None:
        """Beats and descriptors, from the emulator or the host, go through queues to the core."""
        m, core, emulator, chips = self.m, self.core, self.emulator, self.chips
        descriptor = Cat(emulator.pilots.payload, mode)
        for register, queue, valid, payload in (
            (Write.CHIPS, chips, emulator.beats.valid, emulator.beats.payload),
            (Write.DESCRIPTOR, self.descriptors, emulator.pilots.valid, descriptor),
        ):
            complete, words = self._gather(register, queue)
            m.d.comb += queue.i.valid.eq(valid | complete)
            m.d.comb += queue.i.payload.eq(Mux(self.emulating, Value.cast(payload), words))
        leaves = self._feed_core()

        # The emulator stops while the queues still have room for all that it has started.
        left = Signal()
        done = Signal()
        m.d.sync += [left.eq(leaves), done.eq(core.symbols.valid & core.symbols.payload.last)]
        beats = in_flight(m, chips.i.valid, left, 2 * QUEUED_BEATS, "beats")
        self.blocks = in_flight(m, self.descriptors.i.valid, done, QUEUED_BLOCKS, "blocks")
        margin, slots = emulator.latency + 2, self.layout.slots
        fits = (beats < QUEUED_BEATS - margin) & (self.blocks < QUEUED_BLOCKS - margin // slots - 2)
        m.d.sync += emulator.room.eq(fits)

    def _feed_core(self) -> Value:
        """Give the core its descriptors, and its beats with their frames' ends. Does one leave?"""
        m, core, chips = self.m, self.core, self.chips
        wiring.connect(m, self.descriptors.o, core.orders)

        slots, beat = self.layout.slots, core.chips.payload
        count = Signal(range(slots))
        leaves = chips.o.valid & chips.o.ready
        with m.If(leaves):
            m.d.sync += [count.eq(Mux(beat.last, 0, count + 1)), beat.last.eq(count == slots - 2)]
        m.d.comb += [
            core.chips.valid.eq(chips.o.valid),
            chips.o.ready.eq(core.chips.ready),
            beat.lanes.eq(chips.o.payload),
            beat.lane.eq(self.layout.spreading - self.layout.cut - 1),
        ]
        return Value.cast(leaves)

    def _gather(self, register: Write, queue: Fifo) -> tuple[Signal, Signal]:
        """A queue's entry from the host's words, and a pulse when it is whole."""
        m, count = self.m, -(-len(Value.cast(queue.i.payload)) // 32)
        words = Signal(32 * count, reset_less=True)
        held = Signal(range(count + 1))
        complete = Signal()
        written = self.registers.written(register, queue.i.ready)
        m.d.sync += complete.eq(written & (held == count - 1))
        with m.If(written):
            m.d.sync += words.eq(Cat(words[32:], self.registers.value))
            m.d.sync += held.eq(Mux(held == count - 1, 0, held + 1))
        return complete, words

    def _drain(self) -> None:
        """The core's symbols go to the error counter or to the host, and never wait."""
        m, symbols, scored = self.m, self.core.symbols, self.counter.i
        m.d.comb += [
            symbols.ready.eq(1),
            self.sent.i.valid.eq(self.emulator.sent.valid),
            self.sent.i.payload.eq(self.emulator.sent.payload),
            self.sent.o.ready.eq(scored.valid),
            scored.payload.sent.eq(self.sent.o.payload),
            self.soft.i.payload.eq(scored.payload.soft),
        ]
        m.d.sync += [
            scored.valid.eq(symbols.valid & self.emulating),
            self.soft.i.valid.eq(symbols.valid & ~self.emulating),
            scored.payload.soft.eq(symbols.payload.soft),
            scored.payload.bit.eq(symbols.payload.bit),
        ]
        soft = self.soft.o
        m.d.comb += soft.ready.eq(self.registers.popped(Read.SOFT, soft.payload, soft.valid))

    def _fetch_weights(self) -> None:
        m, registers, access, answer = self.m, self.registers, self.core.access, self.core.weight
        awaited = Signal()
        weight = Signal.like(answer.payload)
        with m.If(access.ready):
            m.d.sync += access.valid.eq(0)
        with m.If(answer.valid):
            m.d.sync += [awaited.eq(0), weight.eq(answer.payload)]
        with m.If(registers.written(Write.WEIGHT, ~awaited)):
            m.d.sync += [access.valid.eq(1), awaited.eq(1)]
            m.d.sync += access.payload.bin.eq(registers.value[16:])
            m.d.sync += access.payload.phase.eq(registers.value[:16])
        registers.popped(Read.WEIGHT_RE, weight.re, ~awaited)
        registers.popped(Read.WEIGHT_IM, weight.im, ~awaited)

    def _report(self) -> None:
        m, registers, counter = self.m, self.registers, self.counter
        queues = self.chips, self.descriptors, self.sent, self.soft
        spilled = Cat(queue.i.valid & ~queue.i.ready for queue in queues).any()
        # `busy` trails the work, until the counters have taken in the last symbol.
        recent = Signal(SETTLE_CLOCKS, init=-1)
        clocks = Signal(COUNT_BITS)
        m.d.sync += [
            recent.eq(Cat(self.emulator.busy | self.blocks.any() | ~self.core.idle, recent)),
            self.busy.eq(recent.any()),
            self.faults.eq(self.faults | Cat(self.core.misframed, spilled)),
            self.erred.eq(self.erred | counter.wrong),
            clocks.eq(clocks + self.emulator.busy),
        ]
        registers.shown(Read.STATE, Cat(self.busy, self.faults))
        registers.shown(Read.SATURATIONS, self.core.saturations)
        registers.shown(Read.TRAIN_INTERVAL, self.core.train_interval)
        if self.core.settings.carrier_loop:
            registers.shown(Read.FREQUENCY, self.core.frequency)
        registers.counter(Read.BITS, counter.bits)
        registers.counter(Read.ERRORS, counter.errors)
        registers.counter(Read.CORRELATION, counter.correlation)
        registers.counter(Read.ENERGY, counter.energy)
        registers.counter(Read.CLOCKS, clocks)


class CaptureChain(Chain):
    """The data path without an emulator: captures in, and soft symbols and any reports out."""

    def _add_parts(self, m: Module, restart: Signal) -> None:
        self.running = Const(0)

    def _connect(self) -> None:
        m, registers, core = self.m, self.registers, self.core
        m.submodules.soft = soft = self.soft
        self._store_settings()
        for register, queue in ((Write.CHIPS, self.chips), (Write.DESCRIPTOR, self.descriptors)):
            complete, words = self._gather(register, queue)
            m.d.comb += [queue.i.valid.eq(complete), queue.i.payload.eq(words)]
        self._feed_core()
        self._drain()
        self._fetch_weights()
        if core.settings.algorithm.has_preamble:
            self._queue_reports()

        done = Signal()
        blocks = in_flight(m, self.descriptors.i.valid, done, QUEUED_BLOCKS, "blocks")
        m.d.sync += [
            done.eq(core.symbols.valid & symbols_of(core.symbols.payload)[-1].last),
            self.busy.eq(blocks.any() | ~core.idle),
            self.faults.eq(self.faults | Cat(core.misframed, soft.i.valid & ~soft.i.ready)),
        ]
        registers.shown(Read.STATE, Cat(self.busy, self.faults))
        registers.shown(Read.SATURATIONS, core.saturations)
        if core.settings.carrier_loop:
            registers.shown(Read.FREQUENCY, core.frequency)

    def _drain(self) -> None:
        """The host reads the soft words of each symbol in turn."""
        m, symbols, soft = self.m, self.core.symbols, self.soft
        words = [each.soft for each in symbols_of(symbols.payload)]
        m.d.sync += [soft.i.valid.eq(symbols.valid), soft.i.payload.eq(Cat(words))]
        part = Signal(range(len(words)))
        word = Value.cast(soft.o.payload).word_select(part, len(words[0])).as_signed()
        popped = self.registers.popped(Read.SOFT, word, soft.o.valid)
        m.d.sync += part.eq(part + popped)
        m.d.comb += [symbols.ready.eq(1), soft.o.ready.eq(popped & (part == len(words) - 1))]

    def _queue_reports(self) -> None:
        m, registers, core = self.m, self.registers, self.core
        m.submodules.reports = reports = Fifo(core.reports.payload.shape(), CAPTURE_BLOCKS)
        wiring.connect(m, core.reports, reports.i)
        report, reported = reports.o.payload, Signal(32)
        m.d.sync += reported.eq(reported + (reports.i.valid & reports.i.ready))
        m.d.comb += reports.o.ready.eq(
            registers.popped(Read.OFFSET, report.offset, reports.o.valid)
        )
        registers.shown(Read.REPORTS, reported)
        registers.shown(Read.SNR, report.snr)


class RegisterBlock(wiring.Component):
    """All that the host reads and writes.

    Ports:
        bus: the register bus. An access takes four clocks, or waits for its register.
        reset: in. Starts a restart, which holds the bus for `RESTART_CLOCKS` after it.
        damaged: in. Counts a dropped frame.
        busy, running, erred, dropped, fault: out. For the LEDs.
    """

    def __init__(self, description: Description, clock_hz: int) -> None:
        self.description, self.clock_hz = description, clock_hz
        lights = {name: Out(1) for name in ("busy", "running", "erred", "dropped", "fault")}
        super().__init__({"bus": In(BUS), "reset": In(1), "damaged": In(1), **lights})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        restarting = Signal(init=1)
        registers = Registers(m, self.bus, hold=restarting)
        elapsed = Signal(range(RESTART_CLOCKS))
        m.d.sync += elapsed.eq(elapsed + 1)
        with m.If(self.reset | registers.written(Write.RESTART)):
            m.d.sync += [restarting.eq(1), elapsed.eq(0)]
        with m.Elif(elapsed.all()):
            m.d.sync += restarting.eq(0)

        self._identify(m, registers)
        kind = Chain if has_emulator(self.description.settings) else CaptureChain
        chain = kind(m, registers, self.description, restarting)
        m.d.comb += [self.busy.eq(chain.busy), self.running.eq(chain.running)]
        m.d.sync += [self.fault.eq(chain.faults.any()), self.erred.eq(chain.erred)]
        registers.finish()
        return m

    def _identify(self, m: Module, registers: Registers) -> None:
        registers.shown(Read.MAGIC, protocol.MAGIC)
        registers.shown(Read.VERSION, protocol.VERSION)
        registers.shown(Read.FINGERPRINT, self.description.fingerprint)
        registers.shown(Read.CLOCK_HZ, self.clock_hz)

        packed = self.description.packed()
        padded = struct.iter_unpack("<I", packed + bytes(-len(packed) % 4))
        words = [len(packed), *(word for (word,) in padded)]
        m.submodules.description = table = RamTable(32, 1 << len(words).bit_length(), words)
        with m.If(registers.popped(Read.DESCRIPTION, table.word)):
            m.d.sync += table.address.eq(table.address + 1)
        registers.stored(Write.DESCRIPTION, table.address)

        damaged = Signal(32)
        registers.shown(Read.DAMAGED, damaged)
        with m.If(self.reset):
            m.d.sync += [damaged.eq(0), self.dropped.eq(0)]
        with m.Elif(self.damaged):
            m.d.sync += [damaged.eq(damaged + 1), self.dropped.eq(1)]
