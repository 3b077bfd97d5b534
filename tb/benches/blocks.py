"""A bench for each block of the core, against that block's function in the bit-true model.

A `Rig` gives a piece of pipeline the streams that a script needs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from amaranth import Cat
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import ArrayLike

from scfde.fixedpoint import fft, tables
from scfde.fixedpoint.arithmetic import SATURATIONS, FormatTable, cast_words, divide, format_table
from scfde.fixedpoint.filter import estimate, soft_symbols, spectra
from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.fixedpoint.limits import setting_words
from scfde.fixedpoint.rules import bit_true_rule
from scfde.fixedpoint.tables import Words
from scfde.fixedpoint.trainers.adaptive import errors, real_errors
from scfde.flow import framing, payloads
from scfde.flow.builds import Design, elaborate
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.divider import Divider
from scfde.rtl.arithmetic.pipeline import Pipeline, Pipelined
from scfde.rtl.arithmetic.word import Word, pairs, parts
from scfde.rtl.core.equalizer import Equalizer, filtered
from scfde.rtl.core.fft import Fft
from scfde.rtl.core.gearbox import Gearbox
from scfde.rtl.core.ports import SATURATION_BITS, Geometry, chip_beat, shape, vector
from scfde.rtl.core.rules import update_rule
from scfde.rtl.streams import Burst
from scfde.tb.benches.stimuli import Expectation, Script, Step, Stimulus
from scfde.tb.harness import timeout_clocks

Build = Callable[[Pipeline, list[Word], Word], Sequence[Word]]
BLOCKS_SENT = 24
BIT = Format(1, 0, signed=False)
QUOTIENTS = 600
UPDATES = tables.UPDATES_IN_FIRST_GEAR + 4


class BlockBench(NamedTuple):
    """A design and the script that checks it."""

    design: Design
    script: Script


class Rig(Pipelined):
    """`build(pipeline, words, valid)` between the streams `x` and `y`, which never wait."""

    def __init__(
        self, inputs: Sequence[Format], outputs: Mapping[str, Format], build: Build
    ) -> None:
        x = data.StructLayout({f"x{n}": shape(fmt) for n, fmt in enumerate(inputs)})
        y = data.StructLayout({name: shape(fmt) for name, fmt in outputs.items()})
        super().__init__(
            {
                "x": In(stream.Signature(x, always_ready=True)),
                "y": Out(stream.Signature(y, always_ready=True)),
                "saturations": Out(SATURATION_BITS),
            }
        )
        p, valid = self.pipeline, Word.flag(self.x.valid)
        words = [Word.of(self.x.payload[f"x{n}"], fmt) for n, fmt in enumerate(inputs)]
        results = build(p, words, valid)
        p.m.d.sync += self.saturations.eq(self.saturations + sum(p.clips))
        # The last results wait until their saturations are counted.
        late = p.at(valid, max(word.time for word in results) + 1)
        p.send(self.y, late, *zip((self.y.payload[name] for name in outputs), results, strict=True))

    def bench(self, name: str, given: Words, wanted: Words, saturations: int) -> BlockBench:
        """Send the table `given`, blocks × rows × columns, with pauses between the blocks."""
        streams = [send_blocks(self, "x", given)], [expect_blocks(self, "y", wanted)]
        step = Step(name, *streams, final_values={"saturations": saturations})
        return BlockBench(elaborate(self, "rig"), Script([step]))


def send_blocks(dut: wiring.Component, port: str, blocks: Words) -> Stimulus:
    """Send each block in one burst."""
    words = payloads.integers(getattr(dut, port).payload.shape(), blocks)
    return Stimulus(port, words, probability=0.5, burst=blocks.shape[1])


def expect_blocks(dut: wiring.Component, port: str, blocks: Words, first: int = 0) -> Expectation:
    """Expect these blocks, the first of which has the number `first`, under random stalls."""
    layout, size = getattr(dut, port).payload.shape(), blocks.shape[1]
    words, parts = payloads.integers(layout, blocks), list(payloads.fields(layout))
    label = "block {}, word {}"
    return Expectation(port, words, parts, 0.6, label=label, group=size, first=first * size)


def varied(fmt: Format, size: tuple[int, ...], seed: int = 0) -> Words:
    """Blocks of random words, each with its own level; the last three are the extremes."""
    rng = np.random.default_rng(seed)
    words = rng.integers(fmt.smallest, fmt.largest, size, endpoint=True)
    for block in words:
        block >>= int(rng.integers(fmt.width) * rng.random())
    words[-3], words[-2], words[-1] = 0, fmt.largest, fmt.smallest
    return words


def complex_fields(name: str, fmt: Format, lanes: int = 1) -> dict[str, Format]:
    """The outputs of a rig that gives complex words."""
    return {f"{name}{lane}_{part}": fmt for lane in range(lanes) for part in ("re", "im")}


def by_bin(words: Words) -> Words:
    """From the model's [..., 2, N] to a stream's [N, ..., 2]."""
    return np.moveaxis(words, -1, 0)


def saturated(table: FormatTable) -> int:
    """The number of words that the model's casts have clipped."""
    return int(table.entries[:, SATURATIONS].sum())


class _GearboxFixture(Pipelined):
    """A gearbox from which a block is read for each transfer on `requests`."""

    def __init__(self, settings: Settings, formats: Formats) -> None:
        geometry = Geometry.of(settings)
        row = vector(formats["input"], geometry.lanes)
        super().__init__(
            {
                "chips": In(stream.Signature(chip_beat(settings, formats))),
                "requests": In(stream.Signature(1)),
                "rows": Out(stream.Signature(row, always_ready=True)),
                "misframed": Out(1),
            }
        )
        p, m = self.pipeline, self.pipeline.m
        inner = p.include("gearbox", Gearbox(settings, formats))
        burst = p.include("burst", Burst(geometry.beats))
        wiring.connect(m, wiring.flipped(self.chips), inner.chips)
        wiring.connect(m, inner.rows, wiring.flipped(self.rows))
        m.d.comb += [
            burst.want.eq(inner.blocks.valid & self.requests.valid),
            inner.blocks.ready.eq(burst.start),
            self.requests.ready.eq(burst.start),
            self.misframed.eq(inner.misframed),
        ]


def gearbox(settings: Settings, formats: Formats) -> BlockBench:
    """Frames without gaps, one far too long and one too short, taken fast and slowly."""
    size, rig = Geometry.of(settings).beats, _GearboxFixture(settings, formats)
    lengths = np.full(BLOCKS_SENT, settings.frame_chips)
    lengths[5], lengths[9] = 20 * settings.frame_chips + 1, settings.block_chips // 2
    rng, fmt = np.random.default_rng(0), formats["input"]
    frames = [rng.integers(fmt.smallest, fmt.largest, (length, 2)) for length in lengths]
    chips = framing.join_frames(frames, framing.chips_per_beat(settings))
    beats = payloads.integers(rig.chips.payload.shape(), chips.beat_table())
    blocks = chips.windows(settings.block_chips).reshape(BLOCKS_SENT, size, -1)
    steps = [
        Step(
            "gearbox",
            [Stimulus("chips", beats, fill), Stimulus("requests", [0] * BLOCKS_SENT, take)],
            [expect_blocks(rig, "rows", blocks)],
            pulses={"misframed": 2},
        )
        for fill, take in ((1, 1), (0.5, 1), (1, 0.3 / size))
    ]
    return BlockBench(elaborate(rig, "rig"), Script(steps, timeout=100 * size))


def chip_ffts(settings: Settings, formats: Formats) -> BlockBench:
    """The FFTs of the chip phases, and the cast to `spectrum`."""
    geometry, table = Geometry.of(settings), format_table(formats)
    (size, phases, _), lanes = geometry, geometry.lanes

    def build(p: Pipeline, x: list[Word], valid: Word) -> list[Word]:
        return parts(Fft(p, geometry, formats, "fft", valid).forward(pairs(x), phases, "spectrum"))

    given = varied(formats["input"], (BLOCKS_SENT, geometry.beats, lanes, 2))
    twiddles = fft.twiddles(size, phases, formats)
    wanted = [by_bin(spectra(table, twiddles, x.reshape(-1, 2), size)) for x in given]
    outputs = complex_fields("spectrum", formats["spectrum"], lanes)
    rig = Rig([formats["input"]] * 2 * lanes, outputs, build)
    return rig.bench("fft", given, np.reshape(wanted, given.shape), saturated(table))


def bin_filter(settings: Settings, formats: Formats) -> BlockBench:
    """The Nc-tap filters of a beat of bins."""
    geometry, table = Geometry.of(settings), format_table(formats)

    def build(p: Pipeline, x: list[Word], valid: Word) -> list[Word]:
        v, w = pairs(x)[: geometry.lanes], pairs(x)[geometry.lanes :]
        return parts(filtered(p, v, w, geometry, formats, valid))

    inputs, v, w, given = _filter_inputs(settings, formats)
    wanted = [by_bin(estimate(table, *block)) for block in zip(v, w, strict=True)]
    rig = Rig(inputs, complex_fields("estimate", formats["estimate"], geometry.width), build)
    return rig.bench("filter", given, _in_beats(wanted, geometry), saturated(table))


def inverse_fft(settings: Settings, formats: Formats) -> BlockBench:
    """The inverse FFT, and the cast to `soft`."""
    geometry, table = Geometry.of(settings), format_table(formats)

    def build(p: Pipeline, x: list[Word], valid: Word) -> list[Word]:
        symbols = Fft(p, geometry, formats, "ifft", valid).inverse(pairs(x))
        return [cast(p, symbol.re, formats["soft"], valid) for symbol in symbols]

    y = varied(formats["estimate"], (BLOCKS_SENT, 2, geometry.size))
    twiddles = fft.twiddles(geometry.size, 1, formats)
    wanted = [soft_symbols(table, twiddles, block) for block in y]
    outputs = {f"soft{lane}": formats["soft"] for lane in range(geometry.width)}
    rig = Rig([formats["estimate"]] * 2 * geometry.width, outputs, build)
    given = _in_beats(y.transpose(0, 2, 1), geometry)
    return rig.bench("inverse-fft", given, _in_beats(wanted, geometry), saturated(table))


def equalizer(settings: Settings, formats: Formats) -> BlockBench:
    """The errors of the whole equalizer: slicer and targets' FFT, training and tracking.

    The errors of a block take N clocks at any width, so its beats are padded to as many.
    """
    settings, formats = replace(settings, carrier_loop=False), formats.with_carrier_loop(False)
    parts = settings.modulation.parts
    geometry, table, fmt = Geometry.of(settings), format_table(formats), formats["error"]
    size, beats = geometry.size, geometry.beats

    def build(p: Pipeline, x: list[Word], valid: Word) -> list[Word]:
        inner = p.include("equalizer", Equalizer(settings, formats))
        inputs = Cat(inner.spectrum, inner.taps, inner.train, inner.pilots)
        p.m.d.comb += [inputs.eq(Cat(word.value for word in x)), inner.adapt.eq(1)]
        p.m.d.comb += inner.valid.eq(valid.value & (p.count(valid, size).value < beats))
        error = inner.errors.payload
        return [Word.of(part, fmt, inner.error_latency) for part in (error.re, error.im)]

    inputs, v, w, given = _filter_inputs(settings, formats)
    rng = np.random.default_rng(0)
    trains = rng.integers(2, size=BLOCKS_SENT)
    pilots = rng.integers(2, size=(BLOCKS_SENT, settings.block_bits))
    wanted, twiddles = [], fft.twiddles(size, 1, formats)
    for spectrum, taps, train, sent in zip(v, w, trains, pilots, strict=True):
        y = estimate(table, spectrum, taps)
        soft = soft_symbols(table, twiddles, y, parts)
        targets = 1 - 2 * np.where(train, sent, soft < 0)
        if settings.algorithm.widely_linear:
            real_errors(table, twiddles, targets, soft, e := np.zeros_like(y))
        else:
            errors(table, twiddles, targets, y, (1, 0, 0), e := np.zeros_like(y))
        wanted.append(by_bin(e))
    rig = Rig([*inputs, *[BIT] * (1 + settings.beat_bits)], complex_fields("error", fmt), build)
    flags = _in_beats(trains.repeat(beats), geometry), _in_beats(pilots, geometry)
    given = np.pad(np.concatenate((given, *flags), axis=-1), ((0, 0), (0, size - beats), (0, 0)))
    return rig.bench("equalizer", given, np.array(wanted), saturated(table))


def _in_beats(blocks: ArrayLike, geometry: Geometry) -> Words:
    return np.reshape(blocks, (BLOCKS_SENT, geometry.beats, -1))


def _filter_inputs(
    settings: Settings, formats: Formats
) -> tuple[list[Format], Words, Words, Words]:
    """The formats of a beat's spectra and taps, blocks of each for the model, and their table."""
    size = (BLOCKS_SENT, settings.spreading, 2, settings.block_size)
    v, w = varied(formats["spectrum"], size), varied(formats["tap"], size, seed=1)
    geometry = Geometry.of(settings)
    table = np.concatenate([_in_beats(np.moveaxis(x, -1, 1), geometry) for x in (v, w)], axis=-1)
    inputs = [formats[name] for name in ("spectrum", "tap") for _ in range(2 * geometry.lanes)]
    return inputs, v, w, table


def casts(settings: Settings, formats: Formats) -> BlockBench:
    """Every word of 9 bits, in every rounding mode, to signed and unsigned formats."""
    source = Format(9, 3)
    targets = {
        f"{mode.name.lower()}_{width}_{fraction}": Format(width, fraction, mode, signed)
        for mode in Rounding
        for width, fraction, signed in ((5, 0, True), (8, 2, True), (4, 1, False), (8, 4, True))
    }
    rig = Rig([source], targets, lambda p, x, ok: [cast(p, x[0], f, ok) for f in targets.values()])
    given = np.arange(source.smallest, source.largest + 1).reshape(-1, 8)
    words, clipped = zip(
        *(cast_words(given, source.fraction, f) for f in targets.values()), strict=True
    )
    return rig.bench("casts", given, np.stack(words, axis=-1), sum(clipped))


def divider(settings: Settings, formats: Formats) -> BlockBench:
    """Operands of every length, zero divisors and quotients that saturate, as RLS's `pivot`."""
    if settings.algorithm.rule != "rls":
        formats = Formats.default("da-rls")
    top, bottom, fmt = Format(20, 9), Format(30, 13, signed=False), formats["pivot"]

    def build(p: Pipeline, x: list[Word], valid: Word) -> list[Word]:
        return [Divider(p, x[1], formats).quotient(x[0], fmt, valid)]

    rng = np.random.default_rng(0)
    dividends, divisors = (
        rng.integers(f.smallest, f.largest, QUOTIENTS) >> rng.integers(f.width + 1, size=QUOTIENTS)
        for f in (top, bottom)
    )
    dividends[:4], divisors[:4] = [top.smallest, top.largest] * 2, [1, 1, 0, bottom.largest]
    table, wanted = format_table(formats), dividends.copy()
    divide(table, list(formats).index("pivot"), wanted, divisors, top.fraction - bottom.fraction)
    given = np.column_stack((dividends, divisors)).reshape(-1, 4, 2)
    rig = Rig([top, bottom], {"quotient": fmt}, build)
    return rig.bench("divider", given, wanted.reshape(-1, 4), saturated(table))


def rule(settings: Settings, formats: Formats) -> BlockBench:
    """The rule of the settings' algorithm, through its first change of gear if it has gears."""
    inner = update_rule(settings, formats)
    size, lanes = settings.block_size, settings.spreading
    spectra = varied(formats["spectrum"], (UPDATES, lanes, 2, size))
    errors = varied(formats["error"], (UPDATES, 2, size), seed=1)
    # A rule may clear its memories after a reset, for as long as the weights would.
    steps = [Step("rule", setup=[setting_words(settings, formats)] * size * lanes)]
    table, model = format_table(formats), bit_true_rule(settings.algorithm).start(settings, formats)
    for index in range(UPDATES):
        results = model.adapt(table, spectra[index], errors[index], index)
        given = {"spectra": spectra[index], "errors": errors[index]}
        wanted = dict(zip(("directions", "steps"), results, strict=True))
        stimuli = [send_blocks(inner, port, by_bin(x)[None]) for port, x in given.items()]
        expectations = [expect_blocks(inner, p, by_bin(x)[None], index) for p, x in wanted.items()]
        steps.append(Step("rule", stimuli, expectations))
    return BlockBench(elaborate(inner, "rule"), Script(steps, timeout_clocks(settings)))


BLOCKS: dict[str, Callable[[Settings, Formats], BlockBench]] = {
    "gearbox": gearbox,
    "fft": chip_ffts,
    "filter": bin_filter,
    "inverse-fft": inverse_fft,
    "equalizer": equalizer,
    "casts": casts,
    "divider": divider,
    "rule": rule,
}


def blocks_of(settings: Settings) -> list[str]:
    """The names of the benches that this core has. Behind a preamble, nothing measures errors."""
    lacking = ("equalizer", "rule") if settings.algorithm.has_preamble else ()
    return [name for name in BLOCKS if name not in lacking]
