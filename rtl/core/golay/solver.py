# amaranth: UnusedElaboratable=no
"""From the channel to the taps: its spectrum, Gram-Schmidt in each bin, and the chip phases."""

from dataclasses import replace

import numpy as np
from amaranth import Array, Cat, Mux, Signal, unsigned
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.solver_tables import AMPLITUDE_FRACTION, solver_tables
from scfde.fixedpoint.tables import Words, stage_count
from scfde.model.settings import Settings
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.divider import Divider
from scfde.rtl.arithmetic.pipeline import Pipeline, Pipelined, fields
from scfde.rtl.arithmetic.word import STATIC, ComplexWord, Word, packed, per_part, unpacked
from scfde.rtl.core.fft import Fft
from scfde.rtl.core.ports import Geometry, complex_layout, shape
from scfde.rtl.storage import read_clocks
from scfde.rtl.streams import Burst

# From the counters of the orthogonaliser to a code's spectrum: its number, and then the ROM.
FETCH_CLOCKS = 3


def _flow(layout: object) -> stream.Signature:
    return stream.Signature(layout, always_ready=True)


def _solution(settings: Settings, formats: Formats) -> data.StructLayout:
    """A solved bin: what is left of the wanted code, and the gain."""
    basis = settings.spreading * formats["basis"].width
    return data.StructLayout({"basis": basis, "gain": shape(formats["gain"])})


class _Store:
    """A RAM that a stream fills in order, `count` words at a time. `depth` is a power of two."""

    def __init__(self, p: Pipeline, source: stream.Interface, count: int) -> None:
        bits, self._p = Cat(source.payload), p
        self._like = Word(bits, 0, (1 << len(bits)) - 1)
        self.depth = max(1 << (count - 1).bit_length(), 2)
        self._memory, filled = p.memory(unsigned(len(bits)), self.depth), Signal(range(self.depth))
        with p.m.If(source.valid):
            p.m.d.sync += filled.eq(Mux(filled == count - 1, 0, filled + 1))
        p.write(self._memory, Word(filled, 0, self.depth - 1), self._like, Word.flag(source.valid))

    def read(self, address: Word, time: int) -> Word:
        """The word at this address, at `time`."""
        address = self._p.at(address, time - read_clocks(self.depth))
        return self._p.read(self._memory, address, self._like)

    def read_in_turn(self, valid: Word, fmt: Format, time: int) -> ComplexWord:
        """Each complex word in turn, one for every valid sample."""
        index = self._p.count(self._p.at(valid, time - read_clocks(self.depth)), self.depth)
        return ComplexWord(*unpacked(self.read(index, time), fmt))


def _twiddles(p: Pipeline, table: Words, index: Word, formats: Formats) -> ComplexWord:
    columns, fraction = table.reshape(-1, 2).T.tolist(), formats["twiddle"].fraction
    return ComplexWord(*(p.lookup(column, index, fraction) for column in columns))


class Spectrum(Pipelined):
    """H at all M frequencies, from transforms of a word's length, and the weights D.

    Ports:
        channel: in. The lags of a word, in a row.
        noise: in. It must have settled when the first transform ends.
        responses: out. H, one frequency per clock.
        densities: out. D of each bin that is solved. The last comes `latency` clocks after the
            first lag.
    """

    def __init__(self, settings: Settings, formats: Formats, noise_bits: int) -> None:
        chips, spreading, length = (
            settings.block_chips,
            settings.spreading,
            settings.preamble.length,
        )
        super().__init__(
            {
                "channel": In(_flow(complex_layout(formats["channel"]))),
                "noise": In(noise_bits),
                "responses": Out(_flow(complex_layout(formats["response"]))),
                "densities": Out(_flow(spreading * formats["density"].width)),
            }
        )
        p, tables = self.pipeline, solver_tables(settings, formats)
        burst, was_valid = p.include("burst", Burst(chips)), Signal()
        p.m.d.sync += was_valid.eq(self.channel.valid)
        p.m.d.comb += burst.want.eq(self.channel.valid & ~was_valid)
        valid = Word.flag(burst.active)
        shift = _twiddles(p, tables.shifts, p.count(valid, chips), formats)
        h = _Store(p, self.channel, length).read_in_turn(valid, formats["channel"], 2)
        x = exact.complex_multiply(p, h, shift)
        x = per_part(cast, p, x, formats["channel_fft"], valid, "channel_fft")
        (x,) = Fft(p, Geometry(length, 1, 1), formats, "channel_fft", valid).forward([x])
        x = per_part(Word.shifted, x, (stage_count(length) + 1) // 2)
        response = per_part(cast, p, x, formats["response"], valid, "response")
        p.send(self.responses, valid, *fields([self.responses.payload], [response]))

        square = replace(exact.dot(p, response, response), low=0)
        power = cast(p, square.shifted(-1), formats["power"], valid, "power")
        fraction = formats["variance"].fraction + stage_count(spreading)
        noise = Word(self.noise, 0, (1 << noise_bits) - 1, fraction, STATIC)
        if settings.modulation.is_real:
            memory = p.memory(power.shape, chips)
            p.write(memory, p.count(p.at(valid, power.time), chips), power, valid)
            # A solved bin comes after its mirror image, or is its own: −f is at most a bin ahead.
            index = p.count(p.at(valid, power.time + spreading - 2), chips)
            mirror = p.read(memory, p.lookup(tables.mirrors.tolist(), index), power)
            total = exact.add(p, exact.add(p, power, noise.shifted(-1)), mirror)
        else:
            total = exact.add(p, power.shifted(1), noise)
        bins, places = np.divmod(np.arange(chips), spreading)
        is_solved = np.isin(bins, tables.solved)
        solved = p.strobe(valid, is_solved, total.time)
        density = cast(p, total, formats["density"], solved, "density")

        lanes = p.align(*(density.earlier(-lane) for lane in reversed(range(spreading))))
        whole_bin = packed(lanes[::-1], formats["density"])
        begins = p.strobe(valid, is_solved & (places == 0), whole_bin.time)
        sent = p.send(self.densities, begins, (self.densities.payload, whole_bin))
        self.latency = Burst.latency + sent + chips - spreading


class Orthogonaliser(Pipelined):
    """Gram-Schmidt on the active codes, under the weights D.

    It makes a pass for each pivot. A pass visits every solved bin, and there the pivot and then
    each code that is left, one per clock. So the bins hide the latency of a code's way back to the
    RAM, and only the short last passes have to wait for it.

    Ports:
        codes, wanted: in. A bit for each active code, and the wanted one, which counts as active.
            They are listed in the Nc clocks after a pulse on `list`.
        users, is_odd: out. How many were listed, and whether the wanted one is odd.
        densities: in. The passes begin after the last solved bin.
        solutions: out. One for each solved bin. The last comes `clocks` after the last density.
        done: out. Pulses with it.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        self._spreading, self._formats = settings.spreading, formats
        self._tables = solver_tables(settings, formats)
        self._bins, slots = len(self._tables.solved), range(max(settings.spreading, 2))
        super().__init__(
            {
                "codes": In(settings.spreading),
                "wanted": In(slots),
                "list": In(1),
                "users": Out(range(settings.spreading + 1), init=1),
                "is_odd": Out(1),
                "densities": In(_flow(settings.spreading * formats["density"].width)),
                "solutions": Out(_flow(_solution(settings, formats))),
                "done": Out(1),
            }
        )
        # The wanted code has slot 0. The pivot and the row are slots, and both count down.
        self._pivot, self._row = Signal(slots, name="pivot"), Signal(slots, name="row")
        self._bin = Signal(range(self._bins), name="bin")
        self._running = Signal(name="running")
        self._round_trip, self.latency = self._reduce(*self._fetch(self._list_codes()))
        self._sequence()

    def clocks(self, users: int) -> int:
        """The time that so many active codes take."""
        passes = sum(self._bins * (pivot + 1) + self._pause(pivot) for pivot in range(users))
        return passes + self.latency

    def _pause(self, pivot: int) -> int:
        """The clocks after a pass until the next may begin."""
        return max(self._round_trip - self._bins * pivot, 0) if pivot else 0

    def _list_codes(self) -> Array:
        """The code of each slot."""
        m, code = self.pipeline.m, Signal.like(self.wanted, name="code")
        order = Array(Signal.like(code, name=f"slot{n}") for n in range(1 << len(code)))
        listing, is_other = Signal(), Signal()
        listed = Signal.like(code)
        m.d.sync += [
            is_other.eq(listing & self.codes.bit_select(code, 1) & (code != self.wanted)),
            listed.eq(code),
        ]
        with m.If(self.list):
            m.d.sync += [listing.eq(1), code.eq(0), self.users.eq(1)]
            m.d.sync += [order[0].eq(self.wanted), self.is_odd.eq(self.wanted.xor())]
        with m.Elif(listing):
            m.d.sync += [listing.eq(code != self._spreading - 1), code.eq(code + 1)]
        with m.If(is_other):
            m.d.sync += [order[self.users[: len(code)]].eq(listed), self.users.eq(self.users + 1)]
        return order

    def _fetch(self, order: Array) -> tuple[Word, Word, Word]:
        """D and q of the present bin and row, and the address of q. The first pass reads a ROM."""
        p, fmt, densities = self.pipeline, self._formats["basis"], self.densities
        store, rows = _Store(p, densities, self._bins), 1 << len(self._row)
        bin_index = Word(self._bin, 0, store.depth - 1)
        address = Word(Cat(bin_index.bits, self._row), 0, rows * store.depth - 1)
        spectra = [0] * (address.high + 1)
        for (code, at, lane), word in np.ndenumerate(self._tables.codes):
            spectra[code * store.depth + at] |= int(word) % (1 << fmt.width) << lane * fmt.width
        entry = p.register(replace(address, value=Cat(bin_index.bits, order[self._row])), "entry")
        first = p.lookup(spectra, entry)
        self._basis = p.memory(unsigned(self._spreading * fmt.width), address.high + 1)
        like = Word(first.value, 0, (1 << self._basis.shape.width) - 1)
        later = p.read(
            self._basis, p.at(address, FETCH_CLOCKS - read_clocks(address.high + 1)), like
        )
        is_first = Word.flag(self._pivot == self.users - 1, control=False)
        q = exact.select(p, is_first, first, later)
        return store.read(bin_index, q.time), q, address

    def _reduce(self, density: Word, q: Word, address: Word) -> tuple[int, int]:
        """Returns the clocks from a row to its return to the RAM, and to its solution."""
        p, formats, running = self.pipeline, self._formats, self._running
        valid, is_pivot = Word.flag(running), Word.flag(running & (self._row == self._pivot))
        is_other = Word.flag(running & (self._row != self._pivot))
        is_last = Word.flag(running & (self._pivot == 0))

        def code_at(time: int) -> list[Word]:
            return unpacked(p.at(q, time), formats["basis"])

        weighted = []
        for d, x in zip(unpacked(density, formats["density"]), code_at(q.time), strict=True):
            product = cast(p, exact.multiply(p, d, x), formats["weighted"], is_pivot, "weighted")
            weighted.append(p.hold(product, is_pivot))
        terms = zip(weighted, code_at(weighted[0].time), strict=True)
        product = exact.adder_tree(p, (exact.multiply(p, t, x) for t, x in terms))
        product = cast(p, product, formats["product"], valid, "product")
        norm = replace(product, value=Mux(product.value < 0, 0, product.value), low=0)
        divider = Divider(p, p.hold(norm, is_pivot), formats)
        share = divider.quotient(product, formats["projection"], is_other, "projection")
        users = Word(self.users, 0, self._spreading, time=product.time + 1)
        amplitude = p.lookup(self._tables.amplitudes.tolist(), users, AMPLITUDE_FRACTION)
        gain = divider.quotient(amplitude, formats["gain"], is_last, "gain")

        pivot = p.hold(p.at(q, share.time - 1), is_pivot)
        changes = [exact.multiply(p, x, share) for x in unpacked(pivot, formats["basis"])]
        reduced = [
            cast(p, exact.subtract(p, x, change), formats["basis"], is_other, "basis")
            for x, change in zip(code_at(changes[0].time), changes, strict=True)
        ]
        written = p.write(self._basis, address, packed(reduced, formats["basis"]), is_other)
        out = self.solutions
        sent = p.send(out, is_last, (out.payload.basis, pivot), (out.payload.gain, gain))
        ends = Word.flag(is_last.value & (self._bin == self._bins - 1))
        p.m.d.comb += self.done.eq(p.at(ends, sent).value)
        return written, sent

    def _sequence(self) -> None:
        m, pivot, row, running = self.pipeline.m, self._pivot, self._row, self._running
        pauses = Array(self._pause(slot) for slot in range(1 << len(pivot)))
        waiting = Signal(range(self._pause(1) + 1))
        is_last_bin, loaded = self._bin == self._bins - 1, self.densities.valid
        with m.If(loaded | running & (row == 0)):
            m.d.sync += self._bin.eq(Mux(is_last_bin, 0, self._bin + 1))
        with m.If(loaded):
            m.d.sync += [pivot.eq(self.users - 1), row.eq(self.users - 1), running.eq(is_last_bin)]
        with m.Elif(waiting != 0):
            m.d.sync += [waiting.eq(waiting - 1), running.eq(waiting == 1)]
        with m.Elif(running & (row != 0)):
            m.d.sync += row.eq(row - 1)
        with m.Elif(running & ~is_last_bin):
            m.d.sync += row.eq(pivot)
        with m.Elif(running):
            m.d.sync += [pivot.eq(pivot - 1), row.eq(pivot - 1), waiting.eq(pauses[pivot])]
            m.d.sync += running.eq((pivot != 0) & (pauses[pivot] == 0))


class TapMaker(Pipelined):
    """Multiplies H by the solution, and takes each bin from its frequencies to the chip phases.

    Ports:
        responses, solutions: in. They are kept until they are needed.
        is_odd: in. Whether the wanted code is odd.
        start: in. A pulse.
        taps: out. All taps in the order of the banks, the last `latency` clocks after `start`.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        chips, spreading = settings.block_chips, settings.spreading
        super().__init__(
            {
                "responses": In(_flow(complex_layout(formats["response"]))),
                "solutions": In(_flow(_solution(settings, formats))),
                "is_odd": In(1),
                "start": In(1),
                "taps": Out(_flow(complex_layout(formats["tap"]))),
            }
        )
        p, tables = self.pipeline, solver_tables(settings, formats)
        burst = p.include("burst", Burst(chips))
        p.m.d.comb += burst.want.eq(self.start)
        valid = Word.flag(burst.active)

        def index_for(time: int) -> Word:
            return p.count(p.at(valid, time - 2), chips)

        bins, lanes = np.divmod(np.arange(chips), spreading)
        sources = tables.sources[bins]
        lanes = np.where(tables.solved[sources] == bins, lanes, spreading - 1 - lanes)
        store = _Store(p, self.solutions, len(tables.solved))
        solution = store.read(p.lookup(sources.tolist(), index_for(2)), 4)
        view = data.View(self.solutions.payload.shape(), solution.value)
        basis = unpacked(replace(solution, value=view.basis), formats["basis"])
        q = exact.mux_tree(p, p.lookup(lanes.tolist(), index_for(solution.time)), basis)
        x = exact.multiply(p, q, Word.of(view.gain, formats["gain"], solution.time))
        x = cast(p, x, formats["solution"], valid, "solution")

        response = _Store(p, self.responses, chips).read_in_turn(valid, formats["response"], x.time)
        u = per_part(exact.multiply, p, response, x)
        u = per_part(cast, p, u, formats["equalizer"], valid, "equalizer")
        index = index_for(u.time)
        index = replace(index, value=Cat(index.bits, self.is_odd), high=2 * chips - 1)
        u = exact.complex_multiply(p, u, _twiddles(p, tables.centring, index, formats))
        u = per_part(cast, p, u, formats["tap_fft"], valid, "tap_fft")
        (u,) = Fft(p, Geometry(spreading, 1, 1), formats, "tap_fft", valid).inverse([u])
        tap = exact.conjugate_multiply(
            p, u, _twiddles(p, tables.phases, index_for(u.time), formats)
        )
        tap = per_part(cast, p, tap, formats["tap"], valid, "tap")
        sent = p.send(self.taps, valid, *fields([self.taps.payload], [tap]))
        self.latency = Burst.latency + sent + chips - 1
