# amaranth: UnusedElaboratable=no
"""The registers, delays and counters of a pipeline that never stops.

Valid flags travel beside the data, so no register needs a clock enable that spans the chip. A
signal whose name starts with an underscore is called in the Verilog after the one that it serves.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

from scfde.rtl.arithmetic.word import PART, STATIC, ComplexWord, Word
from scfde.rtl.storage import LUT_RAM_DEPTH, Usage, ram, read_clocks

MIN_RAM_DELAY = 4
MIN_RAM_WIDTH = 6
_DRIVING = ContextVar("driving", default=True)


@contextmanager
def tally_only() -> Iterator[None]:
    """Build pipelines only for their resources and latencies, and not to be elaborated.

    Their registers are left undriven, which saves a third of the time.
    """
    token = _DRIVING.set(False)
    try:
        yield
    finally:
        _DRIVING.reset(token)


class BinOrder(NamedTuple):
    """What a cast's valid samples are in each block: their `bins`, in the order of the hardware.

    A signal can have several values in a bin, one for each tap, stage or iteration. `rows` counts
    those in the order of the equations. If the hardware `iterates`, the samples come again with the
    next row as long as there is one; a row below 0 is of no account.
    """

    bins: Sequence[int]
    rows: Sequence[int] | int = 0
    iterates: bool = False


class Probe(NamedTuple):
    """A cast to the signal `name`; `part` is "re", "im" or empty. A bench compares it with the
    model's.

    Without `samples` it sees every bin in turn, and the n-th such cast makes row n.
    """

    name: str
    part: str
    word: Word
    valid: Word
    samples: BinOrder | None
    module: Module


class Pipeline:
    """Builds into the module `m`, and keeps its saturation flags and a tally of its resources."""

    def __init__(self, m: Module | None = None) -> None:
        self.m = Module() if m is None else m
        self._usage = Usage()
        self._clips: list[Value] = []
        self._probes: list[Probe] = []
        self._samples: BinOrder | None = None
        self._parts: list[Any] = []
        # Keyed by identity; each entry holds its key's value, so that the identity stays taken.
        self._delays: dict[int, dict[int, Value]] = {}
        self._flags: dict[int, tuple[Value, Value]] = {}
        self._counters: dict[tuple[int, int], tuple[Value, Signal]] = {}
        self._tables: dict[tuple[int, ...], tuple[Value, Word]] = {}

    def part(self, name: str) -> "Pipeline":
        """A pipeline in a submodule."""
        part = Pipeline()
        self.m.submodules[name] = part.m
        self._parts.append(part)
        return part

    def include(self, name: str, component: Any) -> Any:
        """Add a component as a submodule, with its `usage` and its `clips`."""
        self.m.submodules[name] = component
        self._parts.append(component)
        return component

    def pass_through(self, outer: Any, inner: Any, ports: Iterable[str]) -> None:
        """Join these ports of the component that is being built to those of a part of it."""
        for name in ports:
            member = inner.signature.members[name]
            ours, theirs = getattr(outer, name), getattr(inner, name)
            if member.is_signature:
                wiring.connect(self.m, wiring.flipped(ours), theirs)
            else:
                self.m.d.comb += theirs.eq(ours) if member.flow == wiring.In else ours.eq(theirs)

    @property
    def usage(self) -> Usage:
        """The resources of this pipeline and its parts."""
        return sum((part.usage for part in self._parts), self._usage)

    @property
    def clips(self) -> list[Value]:
        """A bit for each cast here and in the parts, high for a clock when it saturates."""
        return self._clips + [clip for part in self._parts for clip in getattr(part, "clips", [])]

    @property
    def probes(self) -> list[Probe]:
        """The casts here and in the parts."""
        return self._probes + [p for part in self._parts for p in getattr(part, "probes", [])]

    @contextmanager
    def carrying(self, samples: BinOrder) -> Iterator[None]:
        """Say what the casts that are made inside carry. It changes no hardware."""
        outer, self._samples = self._samples, samples
        yield
        self._samples = outer

    def probe(self, name: str, label: str, x: Word, valid: Word, *, own: bool) -> None:
        """Show a cast's result as the signal `label`: its `own` register, or else a wire."""
        if own and isinstance(x.value, Signal):
            x.value.name = label
        else:
            x = self.wire(x, label)
        if id(valid.value) not in self._flags:
            self._flags[id(valid.value)] = valid.value, self.wire(valid, f"{name}_valid").value
        valid = replace(valid, value=self._flags[id(valid.value)][1])
        self._probes.append(Probe(name, PART.get(), x, valid, self._samples, self.m))

    def describe(self, text: str, latency: int) -> None:
        """Say what a `part` does, for the comment above its module."""
        vars(self.m).update(__doc__=text, latency=latency)

    def tally(self, **amounts: Any) -> None:
        """Add to the tally."""
        self._usage += Usage(**amounts)

    def count_clip(self, clipped: Word, name: str) -> None:
        """Count a flag among the saturations."""
        self._clips.append(self.register(clipped, name).value)

    def register(self, x: Word, name: str = "_late", enable: Any = 1) -> Word:
        """x, a clock later."""
        if x.low == x.high:
            return Word.constant(x.low, x.fraction)
        signal = Signal(x.shape, name=name, reset_less=not x.control)
        if _DRIVING.get():
            with self.m.If(enable):
                self.m.d.sync += signal.eq(x.value)
        self.tally(flip_flops=len(signal))
        return replace(x, value=signal, time=x.time if x.time == STATIC else x.time + 1)

    def wire(self, x: Word, name: str) -> Word:
        """x under a name, in the same clock."""
        signal = Signal(x.shape, name=name)
        self.m.d.comb += signal.eq(x.value)
        return replace(x, value=signal)

    def hold(self, x: Word, when: Word) -> Word:
        """The last sample of x for which the flag was set."""
        x, when = self.align(x, when)
        return self.register(x, "_held", when.value)

    def at(self, x: Word, time: int) -> Word:
        """x, delayed until `time`. Delays of one value share their registers."""
        if x.time in (STATIC, time):
            return x
        if x.time > time:
            raise ValueError(f"a word that is ready at clock {x.time} is wanted at {time}")
        known = self._delays.setdefault(id(x.value), {0: x.value})
        wanted = time - x.time
        have = max(delay for delay in known if delay <= wanted)
        if not x.control and wanted - have >= MIN_RAM_DELAY and x.shape.width >= MIN_RAM_WIDTH:
            known[wanted] = self._ram_delay(known[have], x.shape, wanted - have)
        else:
            for delay in range(have, wanted):
                known[delay + 1] = self.register(replace(x, value=known[delay])).value
        return replace(x, value=known[wanted], time=time)

    def align(self, *words: Word) -> list[Word]:
        """The words, all as late as the latest."""
        time = max(x.time for x in words)
        return [self.at(x, time) for x in words]

    def both(self, a: Word, b: Word) -> Word:
        """The conjunction of two flags, with no register."""
        a, b = self.align(a, b)
        return Word.flag(a.value & b.value, max(a.time, b.time))

    def count(self, valid: Word, modulo: int) -> Word:
        """How many valid samples came before this one, modulo a power of two."""
        if modulo == 1:
            return Word.constant(0)
        if (id(valid.value), modulo) not in self._counters:
            counter = Signal(range(modulo), name="_index")
            with self.m.If(valid.value):
                self.m.d.sync += counter.eq(counter + 1)
            self.tally(flip_flops=len(counter), adder_bits=len(counter))
            self._counters[id(valid.value), modulo] = valid.value, counter
        return Word(self._counters[id(valid.value), modulo][1], 0, modulo - 1, 0, valid.time)

    def strobe(self, valid: Word, pattern: Iterable[Any], time: int) -> Word:
        """A flag at `time`, set for the valid samples that a repeating pattern selects."""
        bits = [int(bool(bit)) for bit in pattern]
        if not any(bits):
            return Word.constant(0)
        valid = self.at(valid, time - 1)
        selected = Cat(*bits).bit_select(self.count(valid, len(bits)).value, 1)
        return self.register(Word.flag(valid.value & selected, valid.time), "_strobe")

    def lookup(self, table: Sequence[int], index: Word, fraction: int = 0) -> Word:
        """table[index], from a ROM with a register behind it. Equal lookups share them."""
        entry = Word(Const(0), int(min(table)), int(max(table)), fraction)
        if entry.low == entry.high:
            return Word.constant(entry.low, fraction)
        key = id(index.value), index.time, fraction, *table
        if key in self._tables:
            return self._tables[key][1]
        rom = Memory(shape=entry.shape, depth=len(table), init=[int(word) for word in table])
        self.m.submodules += rom
        port = rom.read_port()
        self.m.d.comb += port.addr.eq(index.value)
        self._usage += Usage.of_rom(entry.shape.width, len(table))
        entry = self.register(replace(entry, value=port.data, time=index.time + 1), "_entry")
        self._tables[key] = index.value, entry
        return entry

    def memory(self, shape: Shape, depth: int) -> Memory:
        """A RAM whose words are never read while they are written."""
        memory = ram(shape, depth)
        self.m.submodules += memory
        self._usage += Usage.of_ram(shape.width, depth)
        return memory

    def read(self, memory: Memory, address: Word, like: Word) -> Word:
        """A word with the bounds and point of `like`, `read_clocks` after its address."""
        port = memory.read_port()
        self.m.d.comb += port.addr.eq(address.value)
        word = replace(like, value=port.data, time=address.time + 1, control=False)
        return self.register(word, "_stored") if read_clocks(memory.depth) > 1 else word

    def write(self, memory: Memory, address: Word, x: Word, valid: Word) -> int:
        """Store x; returns the clock at which that happens."""
        address, x, valid = self.align(address, x, valid)
        port = memory.write_port()
        self.m.d.comb += [port.addr.eq(address.value), port.data.eq(x.value)]
        self.m.d.comb += port.en.eq(valid.value)
        return valid.time

    def send(self, sink: Any, valid: Word, *fields: tuple[Any, Word]) -> int:
        """Drive a stream that has room, each field with its word; returns the clock."""
        valid, *words = self.align(valid, *(word for _, word in fields))
        self.m.d.comb += sink.valid.eq(valid.value)
        self.m.d.comb += [field.eq(x.value) for (field, _), x in zip(fields, words, strict=True)]
        return valid.time

    def _ram_delay(self, value: Value, shape: Shape, clocks: int) -> Value:
        depth = max(1 << (clocks - 1).bit_length(), LUT_RAM_DEPTH)
        memory, always = self.memory(shape, depth), Word.flag(_ALWAYS)
        index = self.count(always, depth)
        self.write(memory, index, Word(value, 0, 1), always)
        lag = clocks - read_clocks(depth)
        if (lag, depth) not in self._counters:
            behind = Signal(range(depth), init=-lag % depth, name="_behind")
            self.m.d.sync += behind.eq(behind + 1)
            self._counters[lag, depth] = behind, behind
        low = -(1 << shape.width - 1) if shape.signed else 0
        like = Word(value, low, low + (1 << shape.width) - 1)
        return self.read(memory, replace(index, value=self._counters[lag, depth][1]), like).value


_ALWAYS = Const(1)


class Pipelined(wiring.Component):
    """A component that builds its `pipeline` when it is made, so that its latency is known."""

    def __init__(self, members: dict[str, Any]) -> None:
        super().__init__(members)
        self.pipeline = Pipeline()

    @property
    def usage(self) -> Usage:
        """As `Pipeline.usage`."""
        return self.pipeline.usage

    @property
    def clips(self) -> list[Value]:
        """As `Pipeline.clips`."""
        return self.pipeline.clips

    @property
    def probes(self) -> list[Probe]:
        """As `Pipeline.probes`."""
        return self.pipeline.probes

    def elaborate(self, platform: Any) -> Module:
        return self.pipeline.m


def fields(views: Any, pairs: Sequence[ComplexWord]) -> list[tuple[Any, Word]]:
    """Complex words beside the fields that they drive, for `Pipeline.send`."""
    return [
        field
        for view, x in zip(views, pairs, strict=True)
        for field in ((view.re, x.re), (view.im, x.im))
    ]
