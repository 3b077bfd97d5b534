# amaranth: UnusedElaboratable=no
"""From the frames of a preamble to the channel, the noise, the SNR and the carrier's offset."""

from dataclasses import replace

import numpy as np
from amaranth import Cat, Mux, unsigned
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.solver_tables import solver_tables
from scfde.fixedpoint.tables import stage_count
from scfde.model.settings import Settings
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.divider import Divider
from scfde.rtl.arithmetic.pipeline import Pipeline, Pipelined, fields
from scfde.rtl.arithmetic.word import ComplexWord, Word, pairs, parts, per_part
from scfde.rtl.core.ports import Geometry, complex_layout, preamble_row, report_layout
from scfde.rtl.streams import Burst

# The sums that a preamble leaves: A and B of its first half, and of its second.
SUMS = 4


class Estimator(Pipelined):
    """Folds a preamble as it comes. Later it reads the sums, a chip per clock, and correlates.

    Ports:
        rows: in. The chips of the preamble's frames, each row with the number of its frame.
        start: in. A pulse begins the reading. No row may come until `released` has pulsed.
        users: in. The count of active codes, which must hold from the reading on.
        channel: out. h at each lag of a word, from `latency` clocks after `start`.
        noise, report: out. They settle soon after the last lag, and hold until the next reading.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        self._geometry, self._preamble = Geometry.of(settings), settings.preamble
        self._formats, self._tables = formats, solver_tables(settings, formats)
        self._bits = settings.modulation.bits
        most_noise = formats["variance"].largest * settings.spreading
        super().__init__(
            {
                "rows": In(stream.Signature(preamble_row(settings, formats), always_ready=True)),
                "start": In(1),
                "released": Out(1),
                "users": In(range(settings.spreading + 1)),
                "channel": Out(
                    stream.Signature(complex_layout(formats["channel"]), always_ready=True)
                ),
                "noise": Out(range(most_noise + 1)),
                "report": Out(report_layout(formats)),
            }
        )
        p = self.pipeline
        reading = p.include("reading", Burst(SUMS * self._preamble.length))
        p.m.d.comb += [reading.want.eq(self.start), self.released.eq(reading.last)]
        active = Word.flag(reading.active)
        chip = self._fold(p.part("fold"), active)
        early, late, valid = self._correlate(p.part("correlation"), chip, active)

        word, fraction = self._tables.channel_scale

        def scaled(x: Word) -> Word:
            product = exact.constant_products(p, [(x, word)], fraction)
            return cast(p, product, formats["channel"], valid, "channel")

        channel = per_part(scaled, per_part(exact.add, p, early, late))
        change = per_part(scaled, per_part(exact.subtract, p, late, early))
        sent = p.send(self.channel, valid, *fields([self.channel.payload], [channel]))
        self.latency = Burst.latency + sent
        self._measure(p.part("measures"), channel, change, valid)

    def _fold(self, p: Pipeline, reading: Word) -> ComplexWord:
        """Add each row to its sums; returns the chips of the sums while they are read."""
        geometry, length, frames = self._geometry, self._preamble.length, self._preamble.frames
        valid, frame = Word.flag(self.rows.valid), self.rows.payload.frame
        rows, half = length // geometry.lanes, frames // 2
        row_bits, lane_bits = stage_count(rows), stage_count(geometry.lanes)
        row, index = p.count(valid, geometry.beats).bits, p.count(reading, SUMS * length).bits
        folding = Cat(row[:row_bits], frame[0] ^ frame[1], frame >= half)
        address = Word(Mux(reading.value, index[lane_bits:], folding), 0, SUMS * rows - 1)
        address = p.register(address, "address")
        # The first two frames of each half start its two sums.
        starts = ((frame[1:] == 0) | (frame[1:] == half // 2)) & (row[row_bits:] == 0)

        most = frames * geometry.size * geometry.phases // (SUMS * length)
        most *= -self._formats["input"].smallest
        like = Word(address.value, -most, most, self._formats["input"].fraction)
        width, chips = like.shape.width, self.rows.payload.chips
        memory = p.memory(unsigned(2 * geometry.lanes * width), SUMS * rows)
        stored = p.read(memory, address, Word(address.value, 0, (1 << memory.shape.width) - 1))
        values = (stored.value.word_select(n, width) for n in range(2 * geometry.lanes))
        old = [replace(like, value=value.as_signed(), time=stored.time) for value in values]

        # A word takes at least two rows, so a sum is back in the RAM before it is read again.
        fresh = p.at(Word.flag(starts, control=False), stored.time).value
        negative, new = p.at(Word.flag(frame[1], control=False), stored.time).value, []
        given = parts(ComplexWord.of(chip, self._formats["input"]) for chip in chips)
        for x, before in zip(given, old, strict=True):
            term = p.at(x, stored.time).bits
            new.append(exact.plus_or_minus(Mux(fresh, 0, before.value), term, negative, width))
        p.tally(adder_bits=memory.shape.width, mux_bits=memory.shape.width)
        p.write(memory, address, replace(stored, value=Cat(new)), valid)
        lane = Word(index[:lane_bits], 0, geometry.lanes - 1)
        chip = exact.complex_mux_tree(p, lane, pairs(old))
        p.describe("Sums the chips of A and of B in each half of the preamble.", chip.time)
        return chip

    def _correlate(
        self, p: Pipeline, chip: ComplexWord, reading: Word
    ) -> tuple[ComplexWord, ComplexWord, Word]:
        """The periodic correlation of each half with the pair, and the flag of its lags.

        The four sums come one after the other. Delays bring them side by side and repeat each, and
        then every stage of the lattice undoes one doubling of the pair.
        """
        length = self._preamble.length
        is_last = np.arange(SUMS * length) >= (SUMS - 1) * length
        valid = p.strobe(reading, is_last, chip.time).earlier((1 - SUMS) * length)
        late_b, late_a, early_b, early_a = (
            per_part(exact.select, p, valid, chip.earlier(-at), chip.earlier(length - at))
            for at in range((SUMS - 1) * length, -1, -length)
        )
        halves = []
        for a, b in ((early_a, early_b), (late_a, late_b)):
            for stage in range(stage_count(length)):
                difference = per_part(exact.subtract, p, a, b)
                a, b = per_part(exact.add, p, a, b), difference.earlier(-(length >> stage + 1))
            halves.append(per_part(exact.add, p, a, b))
        early, late = halves
        p.describe("Correlates each half of the preamble with the Golay pair.", late.time)
        return early, late, valid

    def _measure(self, p: Pipeline, channel: ComplexWord, change: ComplexWord, valid: Word) -> None:
        formats, tables, kept = self._formats, self._tables, self._preamble.kept
        lags = np.arange(len(kept))

        def total(x: Word, counted: np.ndarray[tuple[int, ...], np.dtype[np.bool_]]) -> Word:
            first, counts = (
                p.strobe(valid, at, x.time) for at in (lags == counted.argmax(), counted)
            )
            return exact.accumulate(p, x, first, int(counted.sum()), valid=counts)

        operand = per_part(exact.select, p, p.strobe(valid, kept, channel.time), channel, change)
        square = replace(exact.dot(p, operand, operand), low=0)
        last = p.strobe(valid, lags == lags[-1], square.time)
        energy = cast(p, total(square, kept), formats["energy"], last, "energy")

        word, fraction = tables.variance_scale
        variance = exact.constant_products(p, [(total(square, ~kept), word)], fraction)
        variance = exact.add(
            p, replace(variance, low=0), Word.constant(1, formats["variance"].fraction)
        )
        variance = cast(p, variance, formats["variance"], last, "variance")
        users = Word(self.users, 0, len(tables.loads) - 1, time=variance.time - 2)
        loads = [(variance, tables.loads.tolist())]
        noise = exact.table_products(p, loads, stage_count(self._preamble.spreading), users)
        noise = noise.with_fraction(variance.fraction + stage_count(self._preamble.spreading))
        noise = replace(noise, low=0, high=variance.high * self._preamble.spreading)
        per_bit = energy.shifted(-stage_count(self._bits))
        snr = Divider(p, noise, formats).quotient(per_bit, formats["snr"], last, "snr")

        swapped = ComplexWord(change.im, change.re)
        turn = total(exact.subtract(p, *per_part(exact.multiply, p, channel, swapped)), kept)
        tangent = Divider(p, energy, formats).quotient(turn, formats["tangent"], last, "tangent")
        bits = Word.of(tangent.value, formats["tangent"]).bits.as_unsigned()
        index = Word(bits, 0, len(tables.offsets) - 1, time=tangent.time)
        offset = p.lookup(tables.offsets.tolist(), index)
        p.m.d.comb += [
            self.noise.eq(noise.bits),
            self.report.snr.eq(snr.value),
            self.report.offset.eq(offset.value),
        ]
        p.describe("The noise, the SNR and the carrier's offset.", snr.time - channel.time)
