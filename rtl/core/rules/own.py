# amaranth: UnusedElaboratable=no
"""A user's rule: the pipeline that is generated from its graph, or the user's own component."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from amaranth import Signal
from amaranth.lib import data, wiring

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.own import (
    direction_signal,
    hardware_graph,
    literal_words,
    parameter_words,
    start_words,
)
from scfde.model.errors import InputError
from scfde.model.own.graph import CASTS, Node, Op
from scfde.model.own.source import user_errors
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.exact import select
from scfde.rtl.arithmetic.operations import Assigner, Taps, exact_operation
from scfde.rtl.arithmetic.pipeline import fields
from scfde.rtl.arithmetic.word import ZERO, ComplexWord, Word, pairs, parts
from scfde.rtl.core.ports import shape, vector
from scfde.rtl.core.rules import UpdateRule
from scfde.rtl.storage import Usage
from scfde.rtl.streams import Fifo


def rule_ports(settings: Settings, formats: Formats) -> dict[str, Any]:
    """The members of the signature that a user's own component must have."""
    return dict(OwnUnit(settings, formats).signature.members)


class OwnUnit(UpdateRule):
    """An `UpdateRule` with the ports that the user's rule of `settings` has, and nothing inside.

    `parameters` holds each parameter as a constant `Word`.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        self.graph = hardware_graph(settings)
        super().__init__(settings, formats, direction_signal(self.graph))
        words = parameter_words(settings, formats).items()
        self.parameters = {name: Word.constant(x, formats[name].fraction) for name, x in words}
        self.folds = min(2, self.taps)


class GeneratedUnit(OwnUnit):
    """One bin per clock, in two stages with a FIFO between them.

    The early stage has what follows from the spectrum alone, and runs while the block is still
    being detected. The late one has what needs the error or a state. A step leaves only once its
    bin's states are written, and the core sends no further errors before the last step, so no read
    can overtake a write.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        super().__init__(settings, formats)
        graph, p = self.graph, self.pipeline
        self._values: dict[int, Taps] = {}
        self._memories: dict[str, list[Any]] = {}
        self._done = 0  # the clock of the stage's last cast or write
        late = {graph.step}
        for index, node in enumerate(graph.nodes):
            if node.op in (Op.ERROR, Op.STATE) or late.intersection(node.operands):
                late.add(index)
        early = [index for index in range(len(graph.nodes)) if index not in late]

        self._valid = Word.flag(self.spectra.valid)
        self._build(early, self.spectra)
        read_late = {operand for index in late for operand in graph.nodes[index].operands}
        read_late |= set(graph.stored.values())
        ready = 0 if graph.direction in late else self._send_direction()
        carried = self._carry([index for index in early if index in read_late])
        ready = max(ready, self._done)

        errors = self.queued("error_queue", self.errors) if carried else self.errors
        self._valid, self._done = Word.flag(Signal(name="active")), 0
        p.m.d.comb += self._valid.value.eq(errors.valid & (carried.valid if carried else 1))
        if carried:
            p.m.d.comb += [errors.ready.eq(self._valid.value), carried.ready.eq(self._valid.value)]
        self._fresh = self._first_update() if graph.stored else ZERO
        self._build(sorted(late), errors)
        self._store_states()
        if graph.direction in late:
            self._done = max(self._done, self._send_direction() - Fifo.latency)
        (step,) = self._values[graph.step]
        sent = self.send_steps(step, p.at(self._valid, self._done))
        self.latency, self.spectrum_latency = sent, ready + self.bins * self.folds
        if carried:
            self.latency += Fifo.latency
            self.spectrum_latency += sent

    def _build(self, indices: Iterable[int], source: Any) -> None:
        p = self.pipeline
        assigner = Assigner(p, self.graph, self.formats, self.bins, self.taps)
        for index in indices:
            node = self.graph.nodes[index]
            given = [self._values[operand] for operand in node.operands]
            if node.op in CASTS:
                value = assigner.assign(index, given, self._valid)
                self._done = max(self._done, *(x.time for x in value))
            elif given:
                value = exact_operation(p, node.op, given)
            else:
                value = self._leaf(node, source)
            self._values[index] = value

    def _leaf(self, node: Node, source: Any) -> Taps:
        if node.op == Op.SPECTRUM:
            return [ComplexWord.of(lane, self.formats["spectrum"]) for lane in source.payload]
        if node.op == Op.ERROR:
            return [ComplexWord.of(source.payload, self.formats["error"])]
        if node.op == Op.PARAMETER:
            return [ComplexWord(self.parameters[node.name], ZERO)]
        if node.op == Op.STATE:
            return self._load_state(node)
        re, im, fraction = literal_words(node.value)
        return [ComplexWord(Word.constant(re, fraction), Word.constant(im, fraction))]

    def _carry(self, indices: list[int]) -> Any:
        """Queue these early values, which then stand for the queue's output; returns that."""
        p = self.pipeline
        words = {index: parts(self._values[index]) for index in indices}
        moving = {
            f"{self.graph.nodes[index].name or 'value'}_{index}_{n}": (index, n, word)
            for index, each in words.items()
            for n, word in enumerate(each)
            if word.low != word.high
        }
        if not moving and not self._done:
            return None
        layout = data.StructLayout({key: x.shape for key, (_, _, x) in moving.items()} or {"_": 1})
        fifo = self.fifo("early_queue", layout)
        sent = [(fifo.i.payload[key], word) for key, (_, _, word) in moving.items()]
        self._done = p.send(fifo.i, p.at(self._valid, self._done), *sent) + Fifo.latency
        for key, (index, n, word) in moving.items():
            words[index][n] = replace(word, value=fifo.o.payload[key], time=0)
        self._values |= {index: pairs(each) for index, each in words.items()}
        return fifo.o

    def _send_direction(self) -> int:
        """Queue the direction; returns the clock at which it is there."""
        fifo = self.fifo("direction_queue", vector(self.direction, self.taps))
        self.forward(fifo.o, self.directions)
        value = self._values[self.graph.direction]
        lanes = fields(fifo.i.payload, value * (self.taps // len(value)))
        return self.pipeline.send(fifo.i, self._valid, *lanes) + Fifo.latency

    def _first_update(self) -> Word:
        """Flags the bins of the first update after a restart, whose states are not yet stored."""
        p, fresh = self.pipeline, Signal(name="fresh", init=1)
        with p.m.If(self._valid.value & p.count(self._valid, self.bins).value.all()):
            p.m.d.sync += fresh.eq(0)
        return Word.flag(fresh)

    def _load_state(self, node: Node) -> Taps:
        p, fmt = self.pipeline, self.formats[node.name]
        starts = [Word.constant(word, fmt.fraction) for word in start_words(node.value, fmt)]
        address, words = p.count(self._valid, self.bins), []
        memories = self._memories[node.name] = []
        for part in [0, 1] * (self.taps if node.per_tap else 1):
            memory = p.memory(shape(fmt), self.bins) if node.is_complex or not part else None
            memories.append(memory)
            stored = memory and p.read(memory, address, Word.of(None, fmt))
            words.append(select(p, self._fresh, starts[part], stored) if stored else ZERO)
        return pairs(words)

    def _store_states(self) -> None:
        p = self.pipeline
        for name, memories in self._memories.items():
            words = parts(self._values[self.graph.stored[name]])
            time = max(1, *(word.time for word in words))
            address = p.count(p.at(self._valid, time), self.bins)
            for memory, word in zip(memories, words * (len(memories) // len(words)), strict=True):
                if memory:
                    p.write(memory, address, word, self._valid)
            self._done = max(self._done, time)


class ComponentUnit(OwnUnit):
    """The user's own component. Where it states no timing or cost, the generated one's serve."""

    def __init__(self, settings: Settings, formats: Formats) -> None:
        super().__init__(settings, formats)
        own = settings.algorithm
        assert own.source
        with user_errors(own.source.path):
            self._inner = inner = own.source.cls.component(settings, formats)
            inner._MustUse__silence = True  # A search builds many cores just to price them.
        self._check_ports(own.source.path)
        generated = GeneratedUnit(settings, formats)
        self._cost: Usage = getattr(inner, "usage", generated.usage)
        for name in ("folds", "latency", "spectrum_latency", "period"):
            setattr(self, name, getattr(inner, name, getattr(generated, name)))
        self.pipeline.include("own", inner)
        wiring.connect(self.pipeline.m, wiring.flipped(self), inner)

    @property
    def usage(self) -> Usage:
        return self._cost

    def _check_ports(self, path: str) -> None:
        code = getattr(type(self._inner).__init__, "__code__", None)
        where = f"{path}, line {code.co_firstlineno}" if code and code.co_filename == path else path
        if not isinstance(self._inner, wiring.Component):
            raise InputError(f"{where}: `component` must give an Amaranth wiring.Component")
        wanted, given = self.signature.members, self._inner.signature.members
        for name in (*wanted, *given):
            if name not in wanted:
                raise InputError(f"{where}: a rule has the ports {', '.join(wanted)}, not {name}")
            if name not in given or given[name] != wanted[name]:
                raise InputError(f"{where}: the component needs the port {name} of rule_ports")


def _unit(settings: Settings, formats: Formats) -> UpdateRule:
    return (ComponentUnit if settings.algorithm.has_component else GeneratedUnit)(settings, formats)


RULE = _unit
