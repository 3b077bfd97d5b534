# amaranth: UnusedElaboratable=no
"""The trainer that computes each packet's taps from its preamble."""

from amaranth import Cat, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.word import Word
from scfde.rtl.core.golay.estimator import Estimator
from scfde.rtl.core.golay.solver import Orthogonaliser, Spectrum, TapMaker
from scfde.rtl.core.ports import (
    UPDATES_IN_FLIGHT,
    access_members,
    code_members,
    packet_members,
    preamble_row,
)
from scfde.rtl.core.trainers import Trainer
from scfde.rtl.streams import in_flight


class GolayTrainer(Trainer):
    """Solves one packet at a time, while the next preamble is summed and the last packet drains.

    `Trainer` describes the ports. The block that adapts is the first of a payload: its admission
    asks for the taps, and it waits for them. They go to the bank that is not in use, once the
    packet ahead has taken its own.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        row = stream.Signature(preamble_row(settings, formats), always_ready=True)
        ports = {"preamble": In(row), "whole": In(1), "holding": Out(1)}
        if settings.front_end:
            ports |= code_members(settings)
        outer = access_members(settings, formats) | packet_members(settings, formats)
        super().__init__(settings, formats, 1, ports, outer)
        p, m = self.pipeline, self.pipeline.m
        self._estimator = estimator = p.include("estimator", Estimator(settings, formats))
        spectrum = p.include("spectrum", Spectrum(settings, formats, len(estimator.noise)))
        self._solver = solver = p.include("orthogonaliser", Orthogonaliser(settings, formats))
        self._maker = maker = p.include("tap_maker", TapMaker(settings, formats))
        wiring.connect(m, wiring.flipped(self.preamble), estimator.rows)
        wiring.connect(m, estimator.channel, spectrum.channel)
        wiring.connect(m, spectrum.densities, solver.densities)
        wiring.connect(m, spectrum.responses, maker.responses)
        wiring.connect(m, solver.solutions, maker.solutions)
        m.d.comb += [
            estimator.users.eq(solver.users),
            spectrum.noise.eq(estimator.noise),
            maker.is_odd.eq(solver.is_odd),
        ]
        with m.If(self.admitted):
            m.d.sync += [solver.codes.eq(self.codes), solver.wanted.eq(self.wanted)]

        written, tap = Word.flag(maker.taps.valid), maker.taps.payload.as_value()
        address = p.count(written, settings.block_chips)
        done = p.register(Word.flag(written.value & address.value.all()), "done").value
        m.d.comb += [self.taps.valid[0].eq(written.value), self.taps.tap[0].eq(tap)]
        m.d.comb += self.taps.address[0].eq(address.value)
        self._sequence(done)
        self._answer(address, Word(tap, 0, (1 << len(tap)) - 1), written, done)
        # Each of the four flags between the stages takes a clock.
        overhead = estimator.latency + spectrum.latency + maker.latency + 4
        counts = range(1, settings.spreading + 1)
        self.solve_clocks = [overhead + solver.clocks(users) for users in counts]
        self.latency = self.period = self.solve_clocks[-1]

    def _sequence(self, done: Signal) -> None:
        m, estimator, reports = self.pipeline.m, self._estimator, self.reports
        asked, busy, solved, ready, spare = (
            Signal(name=name) for name in ("asked", "busy", "solved", "ready", "spare_bank")
        )
        begins, taken = asked & ~busy, self.launched & self.adapts
        m.d.comb += [
            self._maker.start.eq(solved & ~ready),
            self.taps.bank.eq(~spare),
            self.taps.newest.eq(~spare),
            self.cleared.eq(1),
            self.pending.eq(~ready | reports.valid),
            self.updates.eq(in_flight(m, self.admitted, done, UPDATES_IN_FLIGHT, "updates")),
        ]
        m.d.sync += [
            estimator.start.eq(begins),
            self._solver.list.eq(begins),
            self.holding.eq(self.admitted | self.holding & ~estimator.released),
            asked.eq(self.whole | asked & busy),
            busy.eq(begins | busy & ~done),
            solved.eq(self._solver.done | solved & ready),
            ready.eq(done | ready & ~taken),
            spare.eq(spare ^ taken),
            reports.valid.eq(taken | reports.valid & ~reports.ready),
        ]
        report = Signal.like(reports.payload, reset_less=True)
        with m.If(done):
            m.d.sync += report.eq(estimator.report)
        with m.If(taken):
            m.d.sync += reports.payload.eq(report)

    def _answer(self, address: Word, tap: Word, written: Word, done: Signal) -> None:
        """Keep a copy of the newest taps for the host to read. They cannot be loaded."""
        p, m, access = self.pipeline, self.pipeline.m, self.access
        memory, trained = p.memory(tap.shape, address.high + 1), Signal()
        p.write(memory, address, tap, written)
        m.d.sync += trained.eq(trained | done)
        m.d.comb += access.ready.eq(self.updates == 0)
        phase = access.payload.phase[: address.shape.width - len(access.payload.bin)]
        wanted = Word(Cat(phase, access.payload.bin[::-1]), 0, address.high)
        stored = p.read(memory, wanted, tap)
        answer = Word(Mux(trained, stored.value, 0), 0, tap.high, time=stored.time)
        asked = Word.flag(access.valid & access.ready)
        p.send(self.weight, asked, (self.weight.payload.as_value(), p.register(answer, "answer")))


TRAINER = GolayTrainer
