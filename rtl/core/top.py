# amaranth: UnusedElaboratable=no
"""The detector core: chips in, soft symbols out.

    chips ► gearbox ► FFTs ►┬► FIFO ► equalizer ► FIFO ► symbols
                            │           ▲     │
                            │         taps  errors
                            │           ▲     ▼
                            └────────► trainer

The equalizer only reads a bank of taps, and a `Trainer` writes the other. The trainer says what it
takes: the adaptive one takes spectra and errors, for its update rule and its weights.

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
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.exact import adder_tree
from scfde.rtl.arithmetic.pipeline import Pipelined, fields
from scfde.rtl.arithmetic.word import ComplexWord, Word, packed, pairs, parts
from scfde.rtl.core.carrier import CarrierLoop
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
from scfde.rtl.streams import Burst, Fifo, in_flight

# For each symbol per clock: the FIFOs must outlast the pipelines, whose latency is in clocks.
BUFFERED_BLOCKS = 8
# Longer than a cast can trail the update that it belongs to, and its flag the counter.
SETTLE_CLOCKS = 31


class Timing(NamedTuple):
    """In clocks: between two updates, from a block's admission to the end of its update and to
    `idle`, and from a restart to cleared weights.
    """

    period: float
    update: int
    drain: int
    clear: int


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

    The `latency` runs from a block's admission to its first symbol, if nothing stalls. The frame
    must have arrived by then, so `scfde synth`, which counts from its first chip, measures more.
    """

    def __init__(self, settings: Settings, formats: Formats | None = None) -> None:
        self.settings, self.formats = settings, checked_formats(settings, formats)
        self._trainer = trainer = make_trainer(settings, self.formats)
        super().__init__(core_members(settings, self.formats) | trainer.outer_ports)
        p, m, formats = self.pipeline, self.pipeline.m, self.formats
        self._geometry = geometry = Geometry.of(settings)
        self._blocks = BUFFERED_BLOCKS * geometry.width
        depth, beat = self._blocks * geometry.beats, vector(formats["spectrum"], geometry.lanes)
        tag = data.StructLayout({"pilots": settings.block_size, "train": 1, "adapt": 1, "due": 1})
        self._gearbox = p.include("gearbox", Gearbox(settings, formats))
        self._admit = p.include("admit", Burst(geometry.beats))
        self._tags = p.include("tags", Fifo(tag, self._blocks))
        # The scheduler counts what this FIFO holds, so a ring of RAM is all that it takes.
        self._spectra = p.memory(unsigned(beat.size), depth)
        self._launch = p.include("launch", Burst(geometry.beats))
        equalizer = Equalizer(settings, formats, errors=trainer.takes("errors"))
        self._equalizer = p.include("equalizer", equalizer)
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
        self._intervals = self._latch_settings()
        adapt, in_front = self._admit_blocks()
        measuring = self._follow_carrier() if settings.carrier_loop else Const(0)
        behind = self._launch_blocks(self._transform(adapt), measuring)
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

    def _admit_blocks(self) -> tuple[Signal, Signal]:
        """Let blocks into the FFTs. Returns whether the block adapts, and how many are in front."""
        m, descriptor, blocks = self.pipeline.m, self.orders.payload, self._gearbox.blocks
        start, tag = self._admit.start, self._tags.i.payload
        until_due = Signal(INTERVAL_BITS)
        due = Signal(init=1)
        adapt = Signal()
        adapting = (descriptor.mode == Mode.TRAIN) | (descriptor.mode == Mode.TRACK)
        m.d.sync += [
            self._tags.i.valid.eq(start),
            tag.pilots.eq(descriptor.pilots),
            tag.train.eq(descriptor.mode == Mode.TRAIN),
            tag.adapt.eq(due & adapting & ~blocks.payload),
            tag.due.eq(due),
        ]
        with m.If(self._tags.i.valid):
            ahead = Mux(tag.due, self._interval_after(tag), until_due)
            m.d.sync += [adapt.eq(tag.adapt), due.eq(~ahead[1:].any()), until_due.eq(ahead - 1)]
        m.d.comb += self._trainer.admitted.eq(self._tags.i.valid & tag.adapt)
        # The block that the equalizer is reading still takes room.
        in_front = in_flight(m, start, self._launch.start, self._blocks - 1, "in_front")
        full = self._trainer.updates == UPDATES_IN_FLIGHT
        room = (in_front != self._blocks - 1) & ~(due & full)
        m.d.comb += self._admit.want.eq(blocks.valid & self.orders.valid & room)
        m.d.comb += [blocks.ready.eq(start), self.orders.ready.eq(start)]
        return adapt, in_front

    def _transform(self, adapt: Signal) -> Word:
        """The FFTs of the chip phases; returns the flag of a block's first bin."""
        p, formats, geometry = self.pipeline.part("ffts"), self.formats, self._geometry
        valid = Word.flag(self._admit.active, 1 - self._gearbox.latency)
        lanes = [ComplexWord.of(lane, formats["input"]) for lane in self._gearbox.rows.payload]
        lanes = Fft(p, geometry, formats, "fft", valid).forward(lanes, geometry.phases, "spectrum")
        words = p.align(*parts(lanes))
        time = words[0].time
        p.describe("The FFTs of the chip phases, which give the spectra v.", time)
        address = p.count(p.at(valid, time), self._spectra.depth)
        p.write(self._spectra, address, packed(words, formats["spectrum"]), valid)

        self._to_trainer = 0
        if self._trainer.takes("spectra"):
            adapting = p.both(valid, Word.flag(adapt, valid.time + 1))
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
        self._loop = loop = p.include("carrier_loop", CarrierLoop(self.formats))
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
        return in_flight(m, start & tag.due, loop.done, 1, "measuring")

    def _launch_blocks(self, arrival: Word, measuring: Value) -> Signal:
        """Let blocks into the equalizer; returns how many of them have yet to leave the core."""
        p, m, launch, tags = self.pipeline, self.pipeline.m, self._launch, self._tags.o
        trainer, banks, equalizer, out = self._trainer, self._banks, self._equalizer, self.symbols
        arrived = in_flight(m, arrival.value, launch.start, self._blocks, "arrived")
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
        m.d.sync += tag.pilots.eq(tag.pilots >> self._geometry.width)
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
        flags = (*bits, *zip(equalizer.pilots, tag.pilots, strict=False))
        late = ((port, p.at(Word.flag(bit, control=False), TAP_CLOCKS)) for port, bit in flags)
        p.send(equalizer, valid, *late)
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
        if self.settings.carrier_loop:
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
        return Timing(period, whole, whole + SETTLE_CLOCKS, trainer.clear_clocks)

    @property
    def free_running_interval(self) -> int:
        """The smallest update interval at which input at the full rate is never stalled."""
        timing, block = self.timing, self.settings.frame_chips / self._geometry.lanes
        # The blocks that wait for an update must fit the FIFO, beside those in the FFTs.
        uncovered = timing.update - (self._blocks - 2) * block
        return math.ceil(max(timing.period, uncovered) / block)


def free_running_interval(settings: Settings, formats: Formats | None = None) -> int:
    """The smallest update interval at which the core never stalls its input."""
    return Core(settings, formats).free_running_interval
