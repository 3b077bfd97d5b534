# amaranth: UnusedElaboratable=no
"""The trainer that adapts to errors: an update rule, and the weights that it moves.

The weights are kept once at full precision, w ← w + conj(direction)·step, and go to the banks as
the filter's shorter taps. Adaptation takes one bin per clock at either width, so an update takes
about as many clocks in a wide core, which therefore adapts on a quarter as many blocks.
"""

from typing import Any

import numpy as np
from amaranth import Cat, Const, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Format, Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.pipeline import BinOrder, Pipelined, fields
from scfde.rtl.arithmetic.word import STATIC, ZERO, ComplexWord, Word, packed, per_part
from scfde.rtl.core.ports import UPDATES_IN_FLIGHT, access_members, complex_layout, shape, vector
from scfde.rtl.core.rules import update_rule
from scfde.rtl.core.taps import tap_port
from scfde.rtl.core.trainers import Trainer
from scfde.rtl.streams import in_flight


class AdaptiveTrainer(Trainer):
    """Makes an update from the spectra and the errors of each block that adapts.

    `Trainer` describes the ports. It has `iterations` or `mu` if its rule does.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        rule = update_rule(settings, formats)
        weights = Weights(settings, formats, rule.direction, rule.folds)
        inputs = {name: port for name, port in rule.signature.members.items() if port.flow == In}
        lanes = settings.spreading // rule.folds
        super().__init__(settings, formats, lanes, inputs, access_members(settings, formats))
        p, m = self.pipeline, self.pipeline.m
        p.include("rule", rule)
        p.include("weights", weights)

        p.pass_through(self, rule, inputs)
        wiring.connect(m, rule.directions, weights.directions)
        wiring.connect(m, rule.steps, weights.steps)
        p.pass_through(self, weights, ["taps", "cleared", *self.outer_ports])
        updates = in_flight(m, self.admitted, weights.done, UPDATES_IN_FLIGHT, "updates")
        pending = in_flight(m, self.launched & self.adapts, weights.done, 1, "pending")
        m.d.comb += [self.updates.eq(updates), self.pending.eq(pending)]

        self.clear_clocks = settings.block_size * rule.folds + weights.latency
        self.latency = rule.latency + self.clear_clocks
        self.spectrum_latency = rule.spectrum_latency + weights.latency
        self.period = rule.period


class Weights(Pipelined):
    """Updates Nc/`folds` weights per clock, and writes them as taps to the bank not in use.

    Ports:
        directions, steps: streams in. An update is N words of each, one per `folds` clocks.
        access, weight: as those of `Core`. An access waits until no update is under way.
        taps: out. A `tap_port`.
        done: out. Pulses `latency` clocks after an update's last word has entered.
        cleared: out. Rises when the pipeline has written the zeros that follow a reset.
    """

    def __init__(self, settings: Settings, formats: Formats, direction: Format, folds: int) -> None:
        self._bins, self._taps, self._formats = settings.block_size, settings.spreading, formats
        self._folds, self._lanes = folds, settings.spreading // folds
        super().__init__(
            {
                "directions": In(stream.Signature(vector(direction, self._taps))),
                "steps": In(stream.Signature(complex_layout(formats["step"]))),
                **access_members(settings, formats),
                "taps": Out(tap_port(settings, formats, self._lanes)),
                "done": Out(1),
                "cleared": Out(1),
            }
        )
        p, m = self.pipeline, self.pipeline.m
        self._address = Signal(range(self._bins * folds), name="address")
        self._request = Signal.like(self.access.payload, name="request")
        self._loading, self._bank = Signal(name="loading", init=1), Signal(name="bank")
        self._updating = Word.flag(Signal(name="updating"))
        self._asked = Word.flag(Signal(name="asked"))
        self._writing = Signal(self._lanes, name="writing")

        address = Word(self._address, 0, self._bins * folds - 1)
        changes = enumerate(self._changes(direction))
        old, times = zip(*(self._lane(n, address, change) for n, change in changes), strict=True)
        lane = self._request.phase[: self._lanes.bit_length() - 1]
        answer = exact.complex_mux(p, Word(lane, 0, self._lanes - 1, time=STATIC), old)
        p.send(self.weight, self._asked, *fields([self.weight.payload], [answer]))

        last = Signal()
        written = p.at(Word.flag(last), max(times))
        self.latency = written.time + 1
        newest = self._sequence(last, written.value)
        m.d.comb += [self.taps.bank.eq(self._bank), self.taps.newest.eq(newest)]

    def _changes(self, direction: Format) -> list[ComplexWord]:
        """conj(direction)·step of each lane; zero outside an update, so that loads are exact."""
        p, lanes = self.pipeline, self._lanes
        step = ComplexWord.of(self.steps.payload, self._formats["step"])
        step = per_part(exact.select, p, self._updating, step, ZERO)
        fold = Word(self._address[: self._folds.bit_length() - 1], 0, self._folds - 1)
        k = [ComplexWord.of(lane, direction) for lane in self.directions.payload]
        chosen = (exact.complex_mux(p, fold, k[lane::lanes]) for lane in range(lanes))
        return [exact.conjugate_multiply(p, x, step) for x in chosen]

    def _lane(self, lane: int, address: Word, change: ComplexWord) -> tuple[ComplexWord, int]:
        """One lane; returns its weights as they were, and when its tap is written."""
        p, formats, fmt = self.pipeline, self._formats, self._formats["weight"]
        memories = [p.memory(shape(fmt), address.high + 1) for _ in "ri"]
        old = ComplexWord(*(p.read(memory, address, Word.of(None, fmt)) for memory in memories))
        loaded = ComplexWord.of(self._request.value, fmt, STATIC)
        base = per_part(exact.select, p, Word.flag(self._loading, STATIC), loaded, old)
        bins, folds = np.divmod(range(address.high + 1), self._folds)
        with p.carrying(BinOrder(bins.tolist(), (folds * self._lanes + lane).tolist())):
            total = per_part(exact.add, p, base, change)
            new = per_part(cast, p, total, fmt, self._updating, "weight")
            tap = per_part(cast, p, new, formats["tap"], self._updating, "tap")
        writing = Word.flag(self._writing[lane])
        for memory, part in zip(memories, new, strict=True):
            p.write(memory, address, part, writing)

        word = packed(p.align(*tap), formats["tap"])
        ports = self.taps.valid[lane], self.taps.address[lane], self.taps.tap[lane]
        words = p.align(writing, address, word)
        p.m.d.comb += [port.eq(x.value) for port, x in zip(ports, words, strict=True)]
        return old, word.time

    def _sequence(self, last: Signal, written: Any) -> Signal:
        """Give the pipeline to one user at a time; returns the newest bank."""
        m, address, request = self.pipeline.m, self._address, self._request
        newest = Signal()
        was_update = Signal()
        sweep = Signal()
        all_lanes, lane_bits = Const(-1, self._lanes), self._lanes.bit_length() - 1
        with m.If(sweep):
            m.d.sync += address.eq(address + 1)
            m.d.comb += [self._writing.eq(all_lanes), last.eq(address.all())]
        m.d.sync += self.done.eq(written & was_update)
        with m.FSM() as fsm:
            with m.State("clear"):
                m.d.comb += sweep.eq(1)
                with m.If(last):
                    m.next = "drain"
            with m.State("drain"), m.If(written):
                m.d.sync += [newest.eq(self._bank), self.cleared.eq(1), address.eq(0)]
                m.next = "idle"
            with m.State("idle"):
                m.d.sync += [self._loading.eq(0), was_update.eq(self.steps.valid)]
                m.d.sync += self._bank.eq(newest ^ self.steps.valid)
                with m.If(self.steps.valid):
                    m.next = "update"
                with m.Elif(self.access.valid):
                    m.next = "accept"
            with m.State("update"):
                m.d.comb += sweep.eq(self.steps.valid & self.directions.valid)
                with m.If(last):
                    m.next = "drain"
            with m.State("accept"):
                asked = self.access.payload
                fold = asked.phase[lane_bits : self._taps.bit_length() - 1]
                m.d.comb += self.access.ready.eq(1)
                m.d.sync += [request.eq(asked), self._loading.eq(asked.write)]
                m.d.sync += address.eq(Cat(fold, asked.bin[::-1]))
                m.next = "access"
            with m.State("access"):
                m.d.comb += self._writing.eq(request.write << request.phase[:lane_bits])
                m.d.comb += [self._asked.value.eq(1), last.eq(1)]
                m.next = "drain"
        updating = fsm.ongoing("update") & self.steps.valid & self.directions.valid
        taken = updating & address[: self._folds.bit_length() - 1].all()
        m.d.comb += self._updating.value.eq(updating)
        m.d.comb += [self.steps.ready.eq(taken), self.directions.ready.eq(taken)]
        return newest


TRAINER = AdaptiveTrainer
