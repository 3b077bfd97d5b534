# amaranth: UnusedElaboratable=no
"""The core behind its AXI ports.

    samples ► (front end) ► chips
    chips  ► (buffer) ► (gate) ► input stage ► core ► output stage ► skid buffer ► symbols
    pilots, or (pilot RAM) ────► sequencer ────┘│
                         (interrupts), registers, meters ◄► AXI4-Lite

The parts in brackets come with `front_end`, `buffer_blocks` and `packets`. No output depends on an
input within a clock, and every input ends in a register after a gate or two. Around a core with a
preamble, the packet tracker takes the place of the gate, the pilots and the sequencer.
"""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, ClockDomain, Const, DomainRenamer, Module, Mux, ResetSignal, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import connect, flipped

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.wrapper import OPERAND_BITS
from scfde.model.detector import Mode
from scfde.model.settings import Settings, with_training
from scfde.rtl.axi.buffer import FrameBuffer, InputBuffer, buffer_depths, buffer_usage, has_buffer
from scfde.rtl.axi.lite import RegisterFile
from scfde.rtl.axi.meters import Meters
from scfde.rtl.axi.packets import Interrupts, PacketEnd, PacketGate, PilotRam
from scfde.rtl.axi.ports import axi_members, resets_for_packets, slot_bits
from scfde.rtl.axi.registers import SETTING_REGISTERS, register_map
from scfde.rtl.axi.sequencer import Sequencer
from scfde.rtl.axi.stages import INPUT_DEPTH, InputStage, OutputStage, outgoing
from scfde.rtl.axi.tracker import PacketTracker
from scfde.rtl.core import Core
from scfde.rtl.core.ports import block_descriptor, chip_beat, symbols_of
from scfde.rtl.front_end import FrontEnd
from scfde.rtl.storage import Usage
from scfde.rtl.streams import SkidBuffer

# Ends of frames can wait in the input stage and in the core's gearbox, which holds fewer.
MAX_PENDING = 2 * INPUT_DEPTH
# The registers and the meters, whose size hardly depends on the core's, as Yosys builds them.
CONTROL = Usage(flip_flops=1300, adder_bits=400, mux_bits=1000)


def memory_usage(settings: Settings, formats: Formats, training: int) -> Usage:
    """The resources of the input buffer and the pilot RAM."""
    usage = Usage()
    if has_buffer(settings):
        options = settings.takes_packets, settings.front_end
        usage += buffer_usage(chip_beat(settings, formats), buffer_depths(settings), *options)
    if resets_for_packets(settings):
        usage += PilotRam.usage_of(settings.block_bits, training)
    return usage


def _unpacked(tdata: Value, lanes: Any) -> list[Any]:
    """The statements that take each I and Q of a beat from its slot."""
    parts = [part for lane in lanes for part in (lane.re, lane.im)]
    return [part.eq(tdata.word_select(n, len(tdata) // len(parts))) for n, part in enumerate(parts)]


class AxiCore(wiring.Component):
    """The detector core behind AXI interfaces. `scfde.rtl.axi.ports` has their widths.

    Ports:
        aclk, aresetn: in. The one clock, and a synchronous reset that is active low.
        s_axis_chips: AXI4-Stream in. TLAST ends a frame, in the lane that TUSER gives.
        s_axis_pilots: AXI4-Stream in. N bits for each block that trains.
        m_axis_symbols: AXI4-Stream out. TLAST ends a block; TUSER has three bits per symbol.
        s_axil: AXI4-Lite slave, with the map of `scfde.rtl.axi.registers`.
        irq: out, with `packets` only. The top bit of each TUSER then marks a packet's first beat.
        packet_end, packet_cut: out, with `packets` only. They go with a beat of m_axis_symbols: it
            is the last of its packet; and that packet was cut short.
        packet_snr, packet_offset: out, with a preamble only, which also brings `packets` and takes
            no pilots. They go with every beat of a packet's symbols.
        s_axis_samples: AXI4-Stream in, with `front_end`, in place of s_axis_chips. It has no marks.
        crystal_error: out, with `front_end`. The same as the register of that name.

    The pilot RAM has `training` blocks, and `pilots` fills it with a number for each.
    It keeps the core's rate. Its `latency` is that of the core and of the stages around it.
    """

    def __init__(
        self,
        settings: Settings,
        formats: Formats | None = None,
        training: int | None = None,
        pilots: Sequence[int] = (),
    ) -> None:
        settings = settings if training is None else with_training(settings, training)
        self.settings, self.formats = settings, checked_formats(settings, formats)
        self._has_preamble, self._resets = (
            settings.algorithm.has_preamble,
            resets_for_packets(settings),
        )
        super().__init__(axi_members(settings, self.formats))
        self._registers = RegisterFile(register_map(settings, self.formats, training, bool(pilots)))
        self._training, self._pilots = self._registers.registers["TRAINING"].reset, pilots
        # All that a new packet restarts is in this domain.
        self._inner = DomainRenamer("packet" if self._resets else "detector")
        beat, depths = chip_beat(settings, self.formats), buffer_depths(settings)
        if settings.front_end:
            self._front_end = FrontEnd(settings, self.formats)
            self._buffer: InputBuffer = FrameBuffer(beat, depths)
        elif has_buffer(settings):
            self._buffer = InputBuffer(beat, depths, settings.takes_packets)
        buffer = self._buffer if has_buffer(settings) else None
        self._input_stage = InputStage(settings, self.formats, buffer.lag if buffer else 0)
        if self._has_preamble:
            self._tracker = PacketTracker(settings, self.formats, MAX_PENDING)
        else:
            self._sequencer = Sequencer(settings, MAX_PENDING)
        self._core = Core(settings, self.formats)
        self._meters = Meters(settings, self.formats)
        self._output_stage = OutputStage(settings, self.formats)
        self._skid = SkidBuffer(outgoing(settings, self.formats))
        self.latency = self._input_stage.latency + self._core.latency + self._skid.latency
        self.latency += buffer.latency if buffer else 0
        self.latency += 1 + self._front_end.latency if settings.front_end else 0
        if self._resets:
            self._gate = PacketGate()

    @property
    def usage(self) -> Usage:
        """The resources of the core and of all around it."""
        squares = ((OPERAND_BITS, OPERAND_BITS),) * (2 + self.settings.symbols_per_clock)
        memories = memory_usage(self.settings, self.formats, self._training)
        parts: list[Any] = [self._core, self._input_stage, self._skid]
        parts += [self._front_end] if self.settings.front_end else []
        return sum((part.usage for part in parts), CONTROL + Usage(products=squares) + memories)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._clock(m)
        for name in ("registers", "output_stage", "skid"):
            m.submodules[name] = getattr(self, f"_{name}")
        for name in ("input_stage", "tracker" if self._has_preamble else "sequencer", "core"):
            m.submodules[name] = self._inner(getattr(self, f"_{name}"))
        m.submodules.meters = DomainRenamer("detector")(self._meters)
        connect(m, flipped(self.s_axil), self._registers.axi)
        connect(m, self._input_stage.o, self._core.chips)
        buffered = self._take_samples(m) if self.settings.front_end else self._take_chips(m)
        busy = self._track_packets(m) if self._has_preamble else self._send_descriptors(m)
        self._send_symbols(m)
        self._access_weights(m)
        self._measure(m, buffered, busy)
        if self._resets:
            self._end_packets(m)
        if self.settings.takes_packets:
            self._interrupt(m)
        return m

    def _clock(self, m: Module) -> None:
        """A restart is the reset of a second domain, so each reset is one register's output.

        A packet resets a third.
        """
        m.domains.free = free = ClockDomain(reset_less=True, local=True)
        m.domains.sync = sync = ClockDomain(local=True)
        m.domains.detector = detector = ClockDomain(local=True)
        m.d.comb += [domain.clk.eq(self.aclk) for domain in (free, sync, detector)]
        reset = Signal(init=1)
        restart = Signal(init=1)
        m.d.free += [reset.eq(~self.aresetn), restart.eq(~self.aresetn | self._command("restart"))]
        m.d.comb += [
            sync.rst.eq(reset),
            detector.rst.eq(restart),
            self._output_stage.restart.eq(restart),
            self._registers.control.ready.eq(1),
        ]
        if not self._resets:
            return
        m.domains.packet = packet = ClockDomain(local=True)
        new_packet = Signal(init=1)
        m.d.free += new_packet.eq(~self.aresetn | self._command("restart") | self._gate.restart)
        m.d.comb += [packet.clk.eq(self.aclk), packet.rst.eq(new_packet)]
        m.d.comb += self._output_stage.new_packet.eq(new_packet)

    def _command(self, name: str) -> Any:
        control = self._registers.control
        return control.valid & control.payload[name]

    def _take_chips(self, m: Module) -> Value:
        """Returns whether chips are waiting in the buffer."""
        port, input_stage = self.s_axis_chips, self._input_stage
        first = self._buffer if has_buffer(self.settings) else input_stage
        beat = input_stage.i.payload if first is input_stage else first.i.payload.beat
        m.d.comb += _unpacked(port.tdata, beat.lanes)
        m.d.comb += [
            first.i.valid.eq(port.tvalid),
            beat.last.eq(port.tlast),
            beat.lane.eq(port.tuser),
            port.tready.eq(first.i.ready),
            first.hold.eq(self._registers.hold),
            input_stage.gain.eq(self._registers.gain),
            self._meters.overflows.eq(first.overflow),
        ]
        if self.settings.takes_packets:
            m.d.comb += first.i.payload.first.eq(port.tuser[-1])
        return Const(0) if first is input_stage else self._empty_buffer(m)

    def _take_samples(self, m: Module) -> Value:
        """Returns whether a packet is in the front end or the buffer."""
        port, front, buffer = self.s_axis_samples, self._front_end, self._buffer
        registers, meters, events = self._registers, self._meters, front.events
        m.submodules.front_end = DomainRenamer("detector")(front)
        m.d.free += _unpacked(port.tdata, front.samples)
        m.d.detector += [
            front.enable.eq(port.tvalid & port.tready),
            port.tready.eq(buffer.spacious & ~registers.hold | ~registers.source_waits),
        ]
        pulses = (
            (buffer.i.valid, events.passes),
            (buffer.ends, events.end),
            (buffer.cuts, events.cut),
            (meters.found, events.found),
            (meters.rejected, events.rejected),
        )
        m.d.comb += [
            *(pulse.eq(event & front.enable) for pulse, event in pulses),
            buffer.hold.eq(registers.hold & ~registers.source_waits),
            buffer.i.payload.beat.eq(front.chips),
            buffer.i.payload.first.eq(events.first),
            meters.overflows.eq(buffer.overflow),
            meters.lost.eq(buffer.lost_packet),
            front.ratio.eq(registers.carrier_ratio),
            front.training.eq(self._training if self._has_preamble else registers.training),
            front.wanted.eq(registers.wanted if self._has_preamble else 0),
            registers.crystal_error.eq(front.crystal),
            self.crystal_error.eq(front.crystal),
        ]
        return self._empty_buffer(m) | front.busy

    def _empty_buffer(self, m: Module) -> Value:
        buffer, sink, marks = self._buffer, self._input_stage.i, self._buffer.marks
        m.submodules.buffer = DomainRenamer("detector")(buffer)
        if self._resets:
            m.submodules.gate = DomainRenamer("detector")(self._gate)
            connect(m, marks, self._gate.i)
            marks = self._gate.o
        m.d.comb += [
            sink.valid.eq(marks.valid),
            marks.ready.eq(sink.ready),
            sink.payload.eq(buffer.beat),
        ]
        # IDLE must not show while a beat is on its way to the input stage.
        waiting = Signal(max(buffer.lag, 1))
        m.d.detector += waiting.eq(Cat(buffer.busy, waiting))
        return buffer.busy | waiting.any()

    def _track_packets(self, m: Module) -> Value:
        """Returns whether a frame has yet to reach the core."""
        tracker, core, stage, marks = (
            self._tracker,
            self._core,
            self._output_stage,
            self._buffer.marks,
        )
        # The marks follow their beat into the input stage.
        first, after_cut = (
            Signal(self._buffer.lag + 1, name=name) for name in ("first", "after_cut")
        )
        m.d.detector += [
            first.eq(Cat(marks.valid & marks.ready & marks.payload.first, first)),
            after_cut.eq(Cat(marks.payload.after_cut, after_cut)),
        ]
        connect(m, tracker.descriptors, core.orders)
        connect(m, core.symbols, tracker.symbols)
        connect(m, core.reports, tracker.reports)
        connect(m, tracker.payload, stage.i)
        self._watch_source(m, tracker)
        m.d.comb += [
            tracker.mark.eq(first[-1]),
            tracker.after_cut.eq(after_cut[-1]),
            self._meters.packets.eq(first[-1]),
            stage.new_packet.eq(tracker.begins),
            stage.decided.eq(1),
            stage.ending.eq(tracker.ending),
            stage.report.eq(tracker.report),
            self.packet_snr.eq(self._skid.o.payload.report.snr),
            self.packet_offset.eq(self._skid.o.payload.report.offset),
        ]
        if not self.settings.front_end:
            m.d.comb += [
                core.codes.eq(self._registers.codes),
                core.wanted.eq(self._registers.wanted),
            ]
        return tracker.busy

    def _send_descriptors(self, m: Module) -> Value:
        """Returns whether a descriptor has yet to leave the sequencer."""
        port, sequencer, registers = self.s_axis_pilots, self._sequencer, self._registers
        m.d.detector += sequencer.retrain.eq(self._command("retrain"))
        m.d.comb += [
            sequencer.frame_end.eq(self._input_stage.frame_end),
            sequencer.length.eq(registers.training),
            sequencer.mode.eq(registers.mode),
            sequencer.pilots.valid.eq(port.tvalid),
            sequencer.pilots.payload.eq(port.tdata),
            port.tready.eq(sequencer.pilots.ready),
            registers.status.training.eq(sequencer.training),
            registers.status.starved.eq(sequencer.pilots.ready),
        ]
        if self.settings.packets:
            self._store_pilots(m)
        descriptors = sequencer.descriptors
        if self.settings.symbols_per_clock > 1:
            # A short frame leaves the sequencer no time to wait for the core's answer.
            queue = self._inner(SkidBuffer(block_descriptor(self.settings)))
            m.submodules.descriptors = queue
            connect(m, descriptors, queue.i)
            descriptors = queue.o
        connect(m, descriptors, self._core.orders)
        for pin, name in SETTING_REGISTERS.items():
            if name in registers.registers:
                m.d.comb += getattr(self._core, pin).eq(getattr(registers, name.lower()))
        connect(m, self._core.symbols, self._output_stage.i)
        return sequencer.busy

    def _store_pilots(self, m: Module) -> None:
        registers, pilots = self._registers, self._sequencer.pilots
        memory = PilotRam(self.settings.block_bits, self._training, self._pilots)
        m.submodules.pilot_ram = self._inner(memory)
        m.d.comb += [
            memory.rewind.eq(self._sequencer.retrain),
            memory.word.eq(registers.pilot_word),
            memory.store.valid.eq(registers.pilot_store.valid),
            memory.store.payload.eq(registers.pilot_store.payload),
            registers.pilot_store.ready.eq(1),
        ]
        with m.If(registers.pilot_source):
            connect(m, memory.pilots, pilots)
            m.d.comb += self.s_axis_pilots.tready.eq(0)

    def _send_symbols(self, m: Module) -> None:
        connect(m, self._output_stage.o, self._skid.i)
        port, out = self.m_axis_symbols, self._skid.o
        symbols, slot = symbols_of(out.payload.symbol), slot_bits(self.formats["soft"])
        user = [Cat(x.bit, x.target, out.payload.filler) for x in symbols]
        if self.settings.takes_packets:
            user.append(out.payload.first)
            m.d.comb += Cat(self.packet_end, self.packet_cut).eq(out.payload.ending)
        m.d.comb += [
            port.tvalid.eq(out.valid),
            *(port.tdata.word_select(n, slot).eq(x.soft) for n, x in enumerate(symbols)),
            port.tlast.eq(symbols[-1].last),
            port.tuser.eq(Cat(user)),
            out.ready.eq(port.tready),
        ]

    def _access_weights(self, m: Module) -> None:
        """The host polls for the answer, so the bus never waits for the core."""
        registers, access, answer = self._registers, self._core.access, self._core.weight
        command, busy = registers.weight_access, Signal(name="weight_busy")
        m.d.comb += [command.ready.eq(~busy), registers.status.weight_busy.eq(busy)]
        with m.If(access.ready):
            m.d.detector += access.valid.eq(0)
        if self._resets:
            with m.If(ResetSignal("packet")):  # The core forgets the access, so it is asked again.
                m.d.detector += access.valid.eq(busy & ~answer.valid)
        with m.If(command.valid):
            m.d.detector += [
                busy.eq(1),
                access.valid.eq(1),
                access.payload.bin.eq(command.payload.bin),
                access.payload.phase.eq(command.payload.phase),
            ]
            if not self._has_preamble:
                m.d.detector += access.payload.write.eq(command.payload.load)
                m.d.detector += access.payload.value.eq(Cat(registers.load_re, registers.load_im))
        with m.If(answer.valid):
            m.d.detector += [busy.eq(0), registers.weight_re.eq(answer.payload.re)]
            m.d.detector += registers.weight_im.eq(answer.payload.im)

    def _measure(self, m: Module, buffered: Value, waiting: Value) -> None:
        meters, core = self._meters, self._core
        for tap, source in ((meters.chips, core.chips), (meters.symbols, self._output_stage.i)):
            m.d.comb += [tap.valid.eq(source.valid & source.ready), tap.payload.eq(source.payload)]
        m.d.comb += [
            meters.misframed.eq(core.misframed),
            meters.saturations.eq(core.saturations),
            meters.clipped.eq(self._input_stage.clipped),
            *(
                getattr(self._registers, name).eq(getattr(meters.readings, name))
                for name in meters.widths
                if name.upper() in self._registers.registers
            ),
        ]
        status = self._registers.status
        busy = Cat(
            self._input_stage.frame_end,
            waiting,
            core.orders.valid,
            ~core.idle,
            self._skid.o.valid,
        )
        idle = Signal()
        m.d.detector += [meters.snapshot.eq(self._command("snapshot")), idle.eq(~busy.any())]
        if self.settings.carrier_loop:
            m.d.comb += self._registers.frequency.eq(core.frequency)
        if self._resets:
            m.d.comb += [self._gate.drained.eq(idle), meters.packets.eq(self._gate.restart)]
        m.d.comb += [
            status.idle.eq(idle & ~buffered),
            status.misframed.eq(meters.was_misframed),
            status.overflow.eq(meters.overflowed),
        ]

    def _watch_source(self, m: Module, watcher: PacketEnd | PacketTracker) -> None:
        buffer = self._buffer
        if self.settings.front_end:  # It ends each packet itself, so no silence does.
            m.d.comb += watcher.offered.eq(1)
        else:
            port = self.s_axis_chips
            m.d.comb += [
                # A mark that is waiting at the port belongs to the next packet.
                watcher.offered.eq(port.tvalid & (port.tready | ~port.tuser[-1])),
                watcher.hold.eq(self._registers.hold),
                watcher.timeout.eq(self._registers.packet_timeout),
            ]
        m.d.comb += [
            watcher.buffered.eq(buffer.busy),
            watcher.dropping.eq(buffer.dropping),
            watcher.cut.eq(buffer.cut),
            watcher.frame_end.eq(self._input_stage.frame_end),
        ]

    def _end_packets(self, m: Module) -> None:
        end, gate = PacketEnd(), self._gate
        m.submodules.packet_end_detector = DomainRenamer("detector")(end)
        self._watch_source(m, end)
        m.d.comb += [
            end.at_mark.eq(gate.closed),
            end.after_cut.eq(gate.i.payload.after_cut),
            end.left.eq(self._block_left),
            self._output_stage.decided.eq(end.decided),
            self._output_stage.ending.eq(end.ending),
        ]

    @property
    def _block_left(self) -> Value:
        symbols = self._core.symbols
        return symbols.valid & symbols.ready & symbols_of(symbols.payload)[-1].last

    def _interrupt(self, m: Module) -> None:
        interrupts, registers, clear = Interrupts(), self._registers, self._registers.irq_clear
        m.submodules.interrupts = DomainRenamer("detector")(interrupts)
        if self._has_preamble:  # To the interrupts, its training is one block that leaves at once.
            issued = last_pilots = left = self._tracker.begins
        else:
            descriptors, left = self._sequencer.descriptors, self._block_left
            issued = descriptors.valid & descriptors.ready
            last_pilots = (descriptors.payload.mode == Mode.TRAIN) & ~self._sequencer.training
        m.d.detector += [
            interrupts.issued.eq(issued),
            interrupts.last_pilots.eq(last_pilots),
            interrupts.left.eq(left),
        ]
        m.d.comb += [
            interrupts.overflow.eq(self._buffer.overflow),
            interrupts.misframed.eq(self._core.misframed),
            interrupts.mask.eq(registers.irq_mask),
            interrupts.clear.eq(Mux(clear.valid, clear.payload, 0)),
            clear.ready.eq(1),
            registers.irq_status.eq(interrupts.flags),
            self.irq.eq(interrupts.irq),
        ]
