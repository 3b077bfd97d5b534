"""The benches of the blocks that every detector has."""

from dataclasses import replace

import numpy as np
from amaranth import Cat
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import ArrayLike

from scfde.fixedpoint import fft
from scfde.fixedpoint.arithmetic import format_table
from scfde.fixedpoint.filter import estimate, soft_symbols, spectra
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.tables import Words
from scfde.fixedpoint.trainers.adaptive import errors, real_errors
from scfde.flow import framing, payloads
from scfde.flow.builds import elaborate
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.pipeline import Pipeline, Pipelined
from scfde.rtl.arithmetic.word import Word, pairs, parts
from scfde.rtl.core.equalizer import Equalizer, filtered
from scfde.rtl.core.fft import Fft
from scfde.rtl.core.gearbox import Gearbox
from scfde.rtl.core.ports import Geometry, chip_beat, vector
from scfde.rtl.streams import Burst
from scfde.tb.benches.blocks.rig import (
    BlockBench,
    Rig,
    by_bin,
    complex_fields,
    expect_blocks,
    saturated,
    varied,
)
from scfde.tb.benches.script import Script, Step, Stimulus

BLOCKS = 24
BIT = Format(1, 0, signed=False)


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
    lengths = np.full(BLOCKS, settings.frame_chips)
    lengths[5], lengths[9] = 20 * settings.frame_chips + 1, settings.block_chips // 2
    rng, fmt = np.random.default_rng(0), formats["input"]
    frames = [rng.integers(fmt.smallest, fmt.largest, (length, 2)) for length in lengths]
    chips = framing.join_frames(frames, framing.chips_per_beat(settings))
    beats = payloads.integers(rig.chips.payload.shape(), chips.beat_table())
    blocks = chips.windows(settings.block_chips).reshape(BLOCKS, size, -1)
    steps = [
        Step(
            "gearbox",
            [Stimulus("chips", beats, fill), Stimulus("requests", [0] * BLOCKS, take)],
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

    given = varied(formats["input"], (BLOCKS, geometry.beats, lanes, 2))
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

    y = varied(formats["estimate"], (BLOCKS, 2, geometry.size))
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
    trains, pilots = rng.integers(2, size=BLOCKS), rng.integers(2, size=(BLOCKS, size))
    wanted, twiddles = [], fft.twiddles(size, 1, formats)
    for spectrum, taps, train, sent in zip(v, w, trains, pilots, strict=True):
        y = estimate(table, spectrum, taps)
        soft = soft_symbols(table, twiddles, y)
        targets = 1 - 2 * np.where(train, sent, soft < 0)
        if settings.algorithm.widely_linear:
            real_errors(table, twiddles, targets, soft, e := np.zeros_like(y))
        else:
            errors(table, twiddles, targets, y, (1, 0, 0), e := np.zeros_like(y))
        wanted.append(by_bin(e))
    rig = Rig([*inputs, *[BIT] * (1 + geometry.width)], complex_fields("error", fmt), build)
    flags = _in_beats(trains.repeat(beats), geometry), _in_beats(pilots, geometry)
    given = np.pad(np.concatenate((given, *flags), axis=-1), ((0, 0), (0, size - beats), (0, 0)))
    return rig.bench("equalizer", given, np.array(wanted), saturated(table))


def _in_beats(blocks: ArrayLike, geometry: Geometry) -> Words:
    return np.reshape(blocks, (BLOCKS, geometry.beats, -1))


def _filter_inputs(
    settings: Settings, formats: Formats
) -> tuple[list[Format], Words, Words, Words]:
    """The formats of a beat's spectra and taps, blocks of each for the model, and their table."""
    size = (BLOCKS, settings.spreading, 2, settings.block_size)
    v, w = varied(formats["spectrum"], size), varied(formats["tap"], size, seed=1)
    geometry = Geometry.of(settings)
    table = np.concatenate([_in_beats(np.moveaxis(x, -1, 1), geometry) for x in (v, w)], axis=-1)
    inputs = [formats[name] for name in ("spectrum", "tap") for _ in range(2 * geometry.lanes)]
    return inputs, v, w, table
