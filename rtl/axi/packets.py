# amaranth: UnusedElaboratable=no
"""The gate, the end detector, the pilot RAM and the interrupts of a core that takes packets."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.rtl.axi.buffer import mark_layout
from scfde.rtl.axi.description import WORD_BITS
from scfde.rtl.storage import Usage, ram
from scfde.rtl.streams import in_flight

EVENTS = data.StructLayout({"trained": 1, "overflow": 1, "misframed": 1})
# Longer than the last beat of a packet takes to show in `drained`, or to reach the meters.
WAIT_CLOCKS = 27
BLOCK_COUNT_BITS = 8  # more than the blocks that can be inside
TIMEOUTS, DEFAULT_TIMEOUT = range(1, 1 << 24), 256
# Longer than a beat takes from the buffer to the count of blocks, or a loss to be noticed.
SETTLED_CLOCKS = 8
ENDING = data.StructLayout({"end": 1, "cut": 1})
SILENCE_PORTS = dict.fromkeys(("offered", "hold", "buffered", "dropping"), In(1)) | {
    "timeout": In(TIMEOUTS)
}


class PacketGate(wiring.Component):
    """Holds the first beat of a packet back until the packet ahead has left, and then restarts.

    Ports:
        i, o: streams with the mark of each beat, which passes in the same clock.
        drained: in. Every block behind the gate has left, and its update is done.
        closed: out. A marked beat is waiting.
        restart: out. Pulses. All that is behind the gate must be reset two clocks later.

    Only a marked beat has a `latency`, and a longer one while the core has not drained.
    """

    latency = WAIT_CLOCKS + 4

    def __init__(self) -> None:
        marks = stream.Signature(mark_layout(packets=True))
        outputs = {"o": Out(marks), "closed": Out(1), "restart": Out(1)}
        super().__init__({"i": In(marks), "drained": In(1), **outputs})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        waited = Signal(range(WAIT_CLOCKS + 1))
        restarting = Signal(2)
        opened = Signal()
        closed = self.i.payload.first & ~opened
        m.d.comb += [
            self.o.valid.eq(self.i.valid & ~closed),
            self.o.payload.eq(self.i.payload),
            self.i.ready.eq(self.o.ready & ~closed),
            self.closed.eq(self.i.valid & closed),
        ]
        go = (waited == WAIT_CLOCKS) & self.drained
        m.d.sync += [self.restart.eq(go), restarting.eq(Cat(self.restart, restarting))]
        with m.If(go | ~self.closed):
            m.d.sync += waited.eq(0)
        with m.Elif(waited != WAIT_CLOCKS):
            m.d.sync += waited.eq(waited + 1)
        m.d.sync += opened.eq(restarting[-1] | opened & ~self.o.ready)
        return m


def watch_silence(m: Module, ports: Any, at_mark: Any = 0) -> tuple[Value, Value]:
    """From the `SILENCE_PORTS`: whether the newest packet is over, and whether it is only held."""
    offered = Signal()
    patience = Signal(range(-1, TIMEOUTS.stop), init=-1)
    silent = patience[-1]
    m.d.sync += offered.eq(ports.offered)
    with m.If(offered):
        m.d.sync += patience.eq(ports.timeout)
    with m.Elif(~silent):
        m.d.sync += patience.eq(patience - 1)
    over = Signal(SETTLED_CLOCKS)
    held = Signal(SETTLED_CLOCKS)
    m.d.sync += [
        over.eq(Cat(at_mark | ~ports.buffered & (ports.dropping | silent), over)),
        held.eq(Cat(~ports.buffered & ports.hold & offered & ~ports.dropping, held)),
    ]
    return over.all(), held.all()


class PacketEnd(wiring.Component):
    """Decides whether the block that is leaving is the last of its packet.

    It is not if another frame of the packet has ended. It is if none can: the next packet's mark is
    waiting, or the buffer is empty and the source has lost a beat or been silent for `timeout`
    clocks. Until one of these holds, the block's last beat must wait.

    Ports:
        offered, hold: in. The port is offered a beat of the newest packet; it takes none.
        buffered, dropping, cut: in. The buffer's `busy`, `dropping` and `cut`.
        at_mark, after_cut: in. The gate is closed; the packet behind the gate was cut short.
        frame_end, left: in. Pulses: a frame has ended behind the gate; a block has left.
        decided, ending: out. The block may leave, and with these marks.

    A block leaves unmarked while `hold` keeps the rest of its packet out, so that the core drains.
    The `latency` runs from the packet's end being certain to `decided`.
    """

    latency = SETTLED_CLOCKS + 1

    def __init__(self) -> None:
        inputs = dict.fromkeys(("cut", "at_mark", "after_cut", "frame_end", "left"), In(1))
        outputs = {"decided": Out(1), "ending": Out(ENDING)}
        super().__init__(SILENCE_PORTS | inputs | outputs)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        end, held = watch_silence(m, self, self.at_mark)
        cut = Signal()
        m.d.sync += cut.eq(Mux(self.at_mark, self.after_cut, self.cut))
        # The count may take a clock more: no block is shorter than four.
        left = Signal()
        blocks = in_flight(m, self.frame_end, left, (1 << BLOCK_COUNT_BITS) - 1, "blocks_inside")
        more = blocks[1:].any()
        m.d.sync += [
            left.eq(self.left),
            self.decided.eq(more | end | held),
            self.ending.end.eq(end & ~more),
            self.ending.cut.eq(end & ~more & cut),
        ]
        return m


class PilotRam(wiring.Component):
    """The pilots of `blocks` blocks, which it gives over and over. `init` has a number for each.

    Ports:
        pilots: stream out. One block in three clocks.
        rewind: in. Goes back to the first block, as a reset does.
        store, word: in. Writes `word` at that address. A block has `words_per_block` addresses.
    """

    latency = 2

    def __init__(self, size: int, blocks: int, init: Sequence[int] = ()) -> None:
        self._size, self._blocks, self._init = size, max(blocks, 1), init
        addresses = range(self._blocks * words_per_block(size))
        super().__init__(
            {
                "pilots": Out(stream.Signature(size)),
                "rewind": In(1),
                "store": In(stream.Signature(addresses, always_ready=True)),
                "word": In(min(size, WORD_BITS)),
            }
        )

    @staticmethod
    def usage_of(size: int, blocks: int) -> Usage:
        """The resources of such a RAM."""
        each = Usage.of_ram(min(size, WORD_BITS), max(blocks, 2))
        return sum([each] * words_per_block(size), Usage(flip_flops=size))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        words, bits, address = words_per_block(self._size), len(self.word), self.store.payload
        word_bits = words.bit_length() - 1
        index = Signal(range(max(self._blocks, 2)))
        fetched = Signal()
        for n in range(words):
            init = [number >> n * bits & (1 << bits) - 1 for number in self._init]
            m.submodules[f"memory{n}"] = memory = ram(bits, max(self._blocks, 2), init)
            write, read = memory.write_port(), memory.read_port()
            m.d.comb += [
                write.en.eq(self.store.valid & (address[:word_bits] == n)),
                write.addr.eq(address[word_bits:]),
                write.data.eq(self.word),
                read.addr.eq(index),
            ]
            m.d.sync += self.pilots.payload.word_select(n, bits).eq(read.data)
        taken = self.pilots.valid & self.pilots.ready
        m.d.sync += [fetched.eq(1), self.pilots.valid.eq(fetched)]
        with m.If(taken | self.rewind):
            m.d.sync += index.eq(Mux(self.rewind | (index == self._blocks - 1), 0, index + 1))
        with m.If(taken | self.rewind | self.store.valid):
            m.d.sync += [fetched.eq(0), self.pilots.valid.eq(0)]
        return m


def words_per_block(size: int) -> int:
    """The words of the bus that hold a block's pilots."""
    return -(-size // WORD_BITS)


class Interrupts(wiring.Component):
    """Keeps a flag for each of the `EVENTS`, and raises `irq` while one is set within `mask`.

    Ports:
        issued, last_pilots: in. A block gets its descriptor; it is the last one that trains.
        left: in. A block has left. When that one does, the training has ended.
        overflow, misframed: in. Pulses.
        clear: in. Pulses that clear flags; an event in the same clock wins.
        flags, irq: out. `irq` rises `latency` clocks after a pulse.
    """

    latency = 3

    def __init__(self) -> None:
        pulses = dict.fromkeys(["issued", "last_pilots", "left", "overflow", "misframed"], In(1))
        ports = {"mask": In(EVENTS), "clear": In(EVENTS), "flags": Out(EVENTS), "irq": Out(1)}
        super().__init__(pulses | ports)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        issued, left, awaited = (
            Signal(BLOCK_COUNT_BITS, name=f"blocks_{name}")
            for name in ("issued", "left", "awaited")
        )
        awaiting = Signal()
        events = Signal(EVENTS)
        trained = awaiting & (left == awaited)
        m.d.sync += [issued.eq(issued + self.issued), left.eq(left + self.left)]
        with m.If(self.issued & self.last_pilots):
            m.d.sync += [awaited.eq(issued + 1), awaiting.eq(1)]
        with m.Elif(trained):
            m.d.sync += awaiting.eq(0)
        flags = self.flags.as_value()
        m.d.sync += [
            events.eq(Cat(trained, self.overflow, self.misframed)),
            flags.eq(flags & ~self.clear.as_value() | events.as_value()),
            self.irq.eq((flags & self.mask.as_value()).any()),
        ]
        return m
