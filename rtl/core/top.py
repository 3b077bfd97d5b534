# amaranth: UnusedElaboratable=no
"""The detector core: chips in, soft symbols out.

    chips ► gearbox ► FFTs ►┬► FIFO ► equalizer ► FIFO ► symbols
                            │           ▲     │
                            │         taps  errors
                            │           ▲     ▼
                            └────────► trainer

The equalizer only reads a bank of taps, and a `Trainer` writes the other. The trainer says what it
takes: the adaptive one takes spectra and errors, for its update rule and its weights. The Golay
trainer takes the chips of a preamble from the gearbox. The first FIFO is then deep enough to hold a
payload until its taps are made, while the packet ahead drains with the other bank.

The pipelines never stop. The scheduler admits a block to the FFTs, and later launches it into the
equalizer, only when all that it needs is there and all that it will make has room. So stalls cannot
change a result.

In this diagram the update interval is 4, and each digit is the number of a block. Block 0 adapts.
Block 4 is the first to use the new weights, so it is launched only after `done`, and the blocks
behind it wait in the FIFO. From the free-running interval on, the FIFO never fills.

    chips      0000 1111 2222 3333 4444 5555 6666
    admit           ^    ^    ^    ^    ^    ^    ^
    FFTs             0000 1111 2222 3333 4444 5555 6666
    launch             ^    ^    ^    ^        ^   ^   ^
    equalizer           0000 1111 2222 3333     444455556666
    errors                   0000                    4444
    rule               0000000000000000    4444444444444444
    weights                    00000000000000          44444444
    done                                     ^
    swap               ^                       ^
"""

import math
from typing import Any, NamedTuple

from amaranth import Cat, Const, Mux, ResetInserter, Signal, Value, unsigned
from amaranth.lib import data, wiring

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.detector import Mode
from scfde.model.detectors.golay import LOOP_DELAY
from scfde.model.preamble import NEW_PACKET
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.exact import adder_tree, select
from scfde.rtl.arithmetic.pipeline import Pipeline, Pipelined, fields, tally_only
from scfde.rtl.arithmetic.word import ZERO, ComplexWord, Word, packed, pairs, parts, per_part
from scfde.rtl.core.carrier import CarrierLoop, PacketLoop
from scfde.rtl.core.equalizer import Equalizer, serialized
from scfde.rtl.core.fft import Fft
from scfde.rtl.core.gearbox import Gearbox
from scfde.rtl.core.ports import (
    INTERVAL_BITS,
    UPDATES_IN_FLIGHT,
    Geometry,
    core_members,
    symbol_beat,
    symbols_of,
    vector,
)
from scfde.rtl.core.taps import TAP_CLOCKS, TapBanks
from scfde.rtl.core.trainers import make_trainer
from scfde.rtl.storage import Usage
from scfde.rtl.streams import Burst, Fifo, in_flight

# For each symbol per clock: the FIFOs must outlast the pipelines, whose latency is in clocks.
BUFFERED_BLOCKS = 8
# Longer than a cast can trail the update that it belongs to, and its flag the counter.
SETTLE_CLOCKS = 31


class Timing(NamedTuple):
    """In clocks: between two updates, from a block's admission to the end of its update and to
    `idle`, and from a restart to cleared weights. A block takes `block` clocks in the filter, and a
    preamble with k active codes `solves[k − 1]` in the trainer.
    """

    period: float
    update: int
    drain: int
    clear: int
    block: int
    solves: list[int]


def queued_blocks(settings: Settings) -> int:
    """The blocks that the FIFO ahead of the filter has room for."""
    least = BUFFERED_BLOCKS * settings.symbols_per_clock
    wanted = settings.buffer_blocks if settings.algorithm.has_preamble else 0
    return 1 << (max(least, wanted) - 1).bit_length()


def queue_usage(settings: Settings, formats: Formats) -> Usage:
    """The resources of that FIFO."""
    geometry = Geometry.of(settings)
    width = vector(formats["spectrum"], geometry.lanes).size
    return Usage.of_ram(width, queued_blocks(settings) * geometry.beats)


class Core(Pipelined):
    """The whole detector, at `symbols_per_clock`. `scfde.rtl.core.ports` has the payloads.

    Ports:
        chips: stream in. Nc chips for each symbol of a beat; `last` and `lane` end a frame.
        orders: stream in. A descriptor for every block, taken once its last chip is in.
        symbols: stream out. The soft symbols, with their decisions and targets.
        restart: in. Forgets everything, as a reset does.
        iterations, update_interval, mu: in. Read in the clock after a restart or a reset.
        train_interval: in. Read with those. 0 stands for the update interval.
        access: stream in. Reads or loads a weight; it waits for an update that is being written.
        weight: out. Answers each access, for one clock, with the weight as it was.
        idle: out. Every block with a descriptor has left, and its update is written and counted.
        misframed: out. Pulses for each frame of the wrong length.
        saturations: out. The words that casts have clipped since the restart. It wraps.
        frequency: out, with the carrier loop only. Its newest ω, in cycles per block.

    With a preamble, the descriptors mark packets as `PacketPosition` says, and there are also:
        codes, wanted: in. The active codes, read as the first block of each payload enters.
        reports: stream out. One for each payload, ahead of its symbols.

    Behind a front end, each frame brings a `frame_note`, which stands in for those two inputs.

    The `latency` runs from a block's admission to its first symbol, if nothing stalls. The frame
    must have arrived by then, so `scfde synth`, which counts from its first chip, measures more.
    """

    def __init__(self, settings: Settings, formats: Formats | None = None) -> None:
        self.settings, self.formats = settings, checked_formats(settings, formats)
        self._trainer = trainer = make_trainer(settings, self.formats)
        super().__init__(core_members(settings, self.formats) | trainer.outer_ports)
        p, m, formats = self.pipeline, self.pipeline.m, self.formats
        self._geometry = geometry = Geometry.of(settings)
        self._blocks, self._queued = BUFFERED_BLOCKS * geometry.width, queued_blocks(settings)
        self._pause = settings.packet_format.midamble_frames if settings.front_end else 0
        self._has_preamble = has_preamble = trainer.takes("preamble")
        depth, beat = self._blocks * geometry.beats, vector(formats["spectrum"], geometry.lanes)
        pilots = {} if has_preamble else {"pilots": settings.block_bits}
        late = {"late": 1} if settings.front_end else {}
        tag = data.StructLayout({**pilots, "train": 1, "adapt": 1, "due": 1, **late})
        self._gearbox = p.include("gearbox", Gearbox(settings, formats))
        self._admit = p.include("admit", Burst(geometry.beats))
        self._tags = p.include("tags", Fifo(tag, self._queued))
        # The scheduler counts what this FIFO holds, so a ring of RAM is all that it takes.
        self._spectra = p.memory(unsigned(beat.size), self._queued * geometry.beats)
        self._equalizer = equalizer = Equalizer(settings, formats, errors=trainer.takes("errors"))
        self._block_clocks = geometry.beats
        if has_preamble and settings.carrier_loop:
            self._make_packet_loop()
        self._launch = p.include("launch", Burst(geometry.beats, self._block_clocks))
        p.include("equalizer", equalizer)
        self._symbols = p.include("symbol_queue", Fifo(symbol_beat(settings, formats), depth))
        p.include("trainer", trainer)
        self._banks = p.include("tap_banks", TapBanks(settings, formats, trainer.lanes))

        wiring.connect(m, wiring.flipped(self.chips), self._gearbox.chips)
        if trainer.takes("errors"):
            wiring.connect(m, equalizer.errors, trainer.errors)
        p.pass_through(self, trainer, trainer.outer_ports)
        wiring.connect(m, trainer.taps, self._banks.trainer)
        wiring.connect(m, self._symbols.o, wiring.flipped(self.symbols))
        m.d.comb += [
            self._symbols.i.valid.eq(equalizer.symbols.valid),
            self._symbols.i.payload.eq(equalizer.symbols.payload),
            self.misframed.eq(self._gearbox.misframed),
        ]
        trains, may_enter = self._tag_packets() if has_preamble else self._tag_blocks()
        in_front, measuring = self._admit_blocks(may_enter), Const(0)
        if settings.carrier_loop and has_preamble:
            self._follow_packets()
        elif settings.carrier_loop:
            measuring = self._follow_carrier()
        behind = self._launch_blocks(self._transform(trains), measuring)
        to_taps = self._fft_latency + 1 + Burst.latency + TAP_CLOCKS
        self.latency = to_taps + self._equalizer.latency + Fifo.latency
        self._report(Cat(trainer.updates, in_front, behind, measuring).any())

    def elaborate(self, platform: Any) -> Any:
        return ResetInserter(self.restart)(self.pipeline.m)

    def _latch_settings(self) -> tuple[Signal, Signal]:
        """Returns the update interval and that of the training."""
        m = self.pipeline.m
        fresh = Signal(init=1)
        m.d.sync += fresh.eq(0)
        interval = Signal.like(self.update_interval)
        training = Signal.like(self.train_interval)
        with m.If(fresh):
            given = Mux(self.train_interval, self.train_interval, self.update_interval)
            m.d.sync += [interval.eq(self.update_interval), training.eq(given)]
            for name in ("iterations", "mu"):
                if self._trainer.takes(name):
                    m.d.sync += getattr(self._trainer, name).eq(getattr(self, name))
        return interval, training

    def _interval_after(self, tag: Any) -> Value:
        """The blocks from a due block to the next."""
        interval, training = self._intervals
        return Mux(tag.train & tag.adapt, training, interval)

    def _tag_blocks(self) -> tuple[Signal, Value]:
        """Follow the intervals. Returns whether the block adapts, and if the next may enter."""
        self._intervals = self._latch_settings()
        m, descriptor, blocks = self.pipeline.m, self.orders.payload, self._gearbox.blocks
        tag = self._tags.i.payload
        until_due = Signal(INTERVAL_BITS)
        due = Signal(init=1)
        adapt = Signal()
        adapting = (descriptor.mode == Mode.TRAIN) | (descriptor.mode == Mode.TRACK)
        m.d.sync += [
            tag.pilots.eq(descriptor.pilots),
            tag.train.eq(descriptor.mode == Mode.TRAIN),
            tag.adapt.eq(due & adapting & ~blocks.payload),
            tag.due.eq(due),
        ]
        with m.If(self._tags.i.valid):
            ahead = Mux(tag.due, self._interval_after(tag), until_due)
            m.d.sync += [adapt.eq(tag.adapt), due.eq(~ahead[1:].any()), until_due.eq(ahead - 1)]
        return adapt, ~(due & (self._trainer.updates == UPDATES_IN_FLIGHT))

    def _tag_packets(self) -> tuple[Signal, Value]:
        """Count the frames of each packet. Returns the block's position, which stops one past the
        first block of the payload, and whether the next block may enter.
        """
        m, mode, frames = self.pipeline.m, self.orders.payload.mode, self.settings.preamble_frames
        counted, position = (Signal(range(frames + 2), name=n) for n in ("counted", "position"))
        in_payload, tag = Signal(), self._tags.i.payload
        begins = (mode == NEW_PACKET) | (mode == Mode.TRAIN) & in_payload
        is_due = ~begins & (counted == frames)
        m.d.sync += [tag.due.eq(is_due), tag.adapt.eq(is_due)]
        with m.If(self._admit.start):
            m.d.sync += [
                position.eq(Mux(begins, 0, counted)),
                counted.eq(Mux(begins, 1, counted + (counted <= frames))),
                in_payload.eq(~begins & (counted >= frames - 1)),
            ]
        return position, ~(self._trainer.holding & (begins | ~in_payload))

    def _admit_blocks(self, may_enter: Value) -> Signal:
        """Let blocks into the FFTs; returns how many are in front of the filter."""
        m, start, blocks, tags = (
            self.pipeline.m,
            self._admit.start,
            self._gearbox.blocks,
            self._tags,
        )
        m.d.sync += tags.i.valid.eq(start)
        if self.settings.front_end:
            m.d.sync += tags.i.payload.late.eq(self._gearbox.note.late)
            if self._has_preamble:
                m.d.sync += self._trainer.codes.eq(self._gearbox.note.codes)
                m.d.sync += self._trainer.wanted.eq(self._gearbox.note.wanted)
        m.d.comb += self._trainer.admitted.eq(tags.i.valid & tags.i.payload.adapt)
        # The block that the equalizer is reading still takes room.
        in_front = in_flight(m, start, self._launch.start, self._queued - 1, "in_front")
        room = (in_front != self._queued - 1) & may_enter
        m.d.comb += self._admit.want.eq(blocks.valid & self.orders.valid & room)
        m.d.comb += [blocks.ready.eq(start), self.orders.ready.eq(start)]
        return in_front

    def _divert_preamble(
        self, p: Pipeline, lanes: list[ComplexWord], valid: Word, position: Signal
    ) -> list[ComplexWord]:
        """Give a preamble's chips to the trainer; returns the lanes with silence in their place."""
        frames, rows = self.settings.preamble_frames, self._trainer.preamble
        is_preamble = Word.flag(position < frames, valid.time, control=False)
        frame = (rows.payload.frame, Word(position, 0, frames + 1, time=valid.time))
        p.send(rows, p.both(valid, is_preamble), frame, *fields(rows.payload.chips, lanes))
        whole = p.at(Word.flag(self._trainer.admitted, valid.time), 0)
        p.m.d.comb += self._trainer.whole.eq(whole.value)
        return [per_part(select, p, is_preamble, ZERO, x) for x in lanes]

    def _transform(self, trains: Signal) -> Word:
        """The FFTs of the chip phases; returns the flag of a block's first bin."""
        p, formats, geometry = self.pipeline.part("ffts"), self.formats, self._geometry
        valid = Word.flag(self._admit.active, 1 - self._gearbox.latency)
        lanes = [ComplexWord.of(lane, formats["input"]) for lane in self._gearbox.rows.payload]
        if self._has_preamble:
            lanes = self._divert_preamble(p, lanes, valid, trains)
        lanes = Fft(p, geometry, formats, "fft", valid).forward(lanes, geometry.phases, "spectrum")
        words = p.align(*parts(lanes))
        time = words[0].time
        p.describe("The FFTs of the chip phases, which give the spectra v.", time)
        address = p.count(p.at(valid, time), self._spectra.depth)
        p.write(self._spectra, address, packed(words, formats["spectrum"]), valid)

        self._to_trainer = 0
        if self._trainer.takes("spectra"):
            adapting = p.both(valid, Word.flag(trains, valid.time + 1))
            spectra = self._trainer.spectra
            room = UPDATES_IN_FLIGHT * geometry.beats
            words, adapting = serialized(p, words, adapting, geometry.width, room)
            sent = p.send(spectra, adapting, *fields(spectra.payload, pairs(words)))
            self._to_trainer = sent - time
        self._fft_latency = self._gearbox.latency + time
        return p.strobe(valid, [1] + [0] * (geometry.beats - 1), time)

    def _follow_carrier(self) -> Signal:
        """The carrier loop; returns whether it has yet to take in the last due block."""
        p, m, equalizer = self.pipeline, self.pipeline.m, self._equalizer
        self._loop = loop = p.include("carrier_loop", CarrierLoop(self.formats, self._pause))
        start, tag = self._launch.start, self._tags.o.payload
        wiring.connect(m, equalizer.phase_errors, loop.errors)
        angle = Word(loop.angle, 0, self.formats["angle"].largest)
        m.d.comb += [
            loop.launched.eq(start),
            loop.due.eq(tag.due),
            loop.trains.eq(tag.train & tag.adapt),
            loop.interval.eq(self._interval_after(tag)),
            equalizer.angle.eq(p.at(angle, TAP_CLOCKS).value),
            self.frequency.eq(loop.frequency),
        ]
        if self._pause:
            m.d.comb += loop.late.eq(tag.late)
        return in_flight(m, start & tag.due, loop.done, 1, "measuring")

    def _make_packet_loop(self) -> None:
        """Blocks must be so far apart that each ε is back in time for the block that it acts on."""
        loop = PacketLoop(self.formats, self.settings.preamble_frames, self._pause)
        self._loop, equalizer = self.pipeline.include("carrier_loop", loop), self._equalizer
        round_trip = equalizer.phase_latency + 1 + loop.latency - equalizer.angle_latency
        self._block_clocks = max(
            self._block_clocks, loop.period, math.ceil(round_trip / LOOP_DELAY)
        )

    def _follow_packets(self) -> None:
        p, loop, equalizer = self.pipeline, self._loop, self._equalizer
        wiring.connect(p.m, equalizer.phase_errors, loop.errors)
        time, tag = 1 + TAP_CLOCKS + equalizer.angle_latency - loop.latency, self._tags.o.payload
        p.m.d.comb += [
            loop.launched.eq(p.at(Word.flag(self._launch.start), time).value),
            *(
                getattr(loop, name).eq(p.at(Word.flag(tag[name], control=False), time).value)
                for name in (("due", "late") if self._pause else ("due",))
            ),
            loop.offset.eq(self.reports.payload.offset),
            equalizer.angle.eq(loop.angle),
            self.frequency.eq(loop.frequency),
        ]

    def _launch_blocks(self, arrival: Word, measuring: Value) -> Signal:
        """Let blocks into the equalizer; returns how many of them have yet to leave the core."""
        p, m, launch, tags = self.pipeline, self.pipeline.m, self._launch, self._tags.o
        trainer, banks, equalizer, out = self._trainer, self._banks, self._equalizer, self.symbols
        arrived = in_flight(m, arrival.value, launch.start, self._queued, "arrived")
        last = symbols_of(out.payload)[-1].last
        left = p.register(Word.flag(out.valid & out.ready & last), "left")
        behind = in_flight(m, launch.start, left.value, self._blocks, "behind")
        stale = ~trainer.cleared | (tags.payload.due & (trainer.pending | measuring))
        m.d.comb += [
            launch.want.eq((arrived != 0) & (behind != self._blocks) & ~stale),
            tags.ready.eq(launch.start),
            trainer.launched.eq(launch.start),
            trainer.adapts.eq(tags.payload.adapt),
            banks.swap.eq(launch.start & tags.payload.due),
        ]
        tag = Signal.like(tags.payload, reset_less=True)
        if not self._has_preamble:
            m.d.sync += tag.pilots.eq(tag.pilots >> self.settings.beat_bits)
        with m.If(launch.start):
            m.d.sync += tag.eq(tags.payload)

        valid = Word.flag(launch.active)
        like = Word(valid.value, 0, (1 << self._spectra.shape.width) - 1)
        spectrum = p.read(self._spectra, p.count(valid, self._spectra.depth), like)
        m.d.comb += [
            banks.index.eq(p.count(valid, self._geometry.beats).value),
            equalizer.spectrum.eq(p.at(spectrum, TAP_CLOCKS).value),
            equalizer.taps.eq(banks.taps),
        ]
        names = (name for name in ("adapt", "train", "due") if name in equalizer.signature.members)
        bits = [(getattr(equalizer, name), tag[name]) for name in names]
        if self._has_preamble:  # Every block measures its phase, against its own decisions.
            bits = [(equalizer.due, Const(1))] if self.settings.carrier_loop else []
        else:
            bits += zip(equalizer.pilots, tag.pilots, strict=False)
        late = ((port, p.at(Word.flag(bit, control=False), TAP_CLOCKS)) for port, bit in bits)
        p.send(equalizer, p.at(valid, TAP_CLOCKS), *late)
        return behind

    def _report(self, busy: Any) -> None:
        p, m, clips = self.pipeline, self.pipeline.m, self.pipeline.clips
        threes = (clips[at : at + 3] for at in range(0, len(clips), 3))
        counts = [p.register(Word(sum(bits), 0, len(bits), control=True)) for bits in threes]
        m.d.sync += self.saturations.eq(self.saturations + adder_tree(p, counts).value)

        quiet = Signal(range(SETTLE_CLOCKS + 1))
        settled = quiet == SETTLE_CLOCKS
        working = busy | self._admit.start | ~self._trainer.cleared
        m.d.sync += [quiet.eq(quiet + ~settled), self.idle.eq(settled & ~working)]
        with m.If(working):
            m.d.sync += quiet.eq(0)

    @property
    def update_clocks(self) -> int:
        """The least time from a block that adapts to the first block that uses the new weights."""
        clocks = Burst.latency + TAP_CLOCKS + self._equalizer.error_latency + self._trainer.latency
        if self.settings.carrier_loop and not self._has_preamble:
            to_error = Burst.latency + TAP_CLOCKS + self._equalizer.phase_latency
            clocks = max(clocks, to_error + self._loop.latency + 1)
        return int(clocks + 1)

    @property
    def timing(self) -> Timing:
        """Upper bounds on the clocks that the core's work takes."""
        trainer = self._trainer
        from_spectra = self._to_trainer + trainer.spectrum_latency
        whole = self._fft_latency + max(from_spectra, self.update_clocks)
        period = max(self.update_clocks, trainer.period, whole / UPDATES_IN_FLIGHT)
        drain, clear = whole + SETTLE_CLOCKS, trainer.clear_clocks
        return Timing(period, whole, drain, clear, self._block_clocks, trainer.solve_clocks)

    @property
    def free_running_interval(self) -> int:
        """The smallest update interval at which input at the full rate is never stalled."""
        if self._has_preamble:
            return 1
        timing, block = self.timing, self.settings.frame_chips / self._geometry.lanes
        # The blocks that wait for an update must fit the FIFO, beside those in the FFTs.
        uncovered = timing.update - (self._blocks - 2) * block
        return math.ceil(max(timing.period, uncovered) / block)


@tally_only()
def free_running_interval(settings: Settings, formats: Formats | None = None) -> int:
    """The smallest update interval at which the core never stalls its input."""
    return Core(settings, formats).free_running_interval
