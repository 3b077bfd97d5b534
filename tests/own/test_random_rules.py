"""Rules and formats drawn at random: NumPy against float, float against fixed, fixed against RTL.

Set SCFDE_RANDOM_RULES to a number of draws for a longer run.
"""

import os
from contextlib import suppress

import numpy as np
import pytest
from amaranth import Cat
from amaranth.sim import Simulator

from scfde.fixedpoint.arithmetic import format_table
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.rules import bit_true_rule
from scfde.fixedpoint.tables import spectrum_power
from scfde.fixedpoint.trainers import signals_of
from scfde.flow import payloads
from scfde.flow.builds import core_design
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.rtl.core.rules import update_rule
from scfde.tb.benches.blocks import by_bin, saturated, varied
from scfde.tb.benches.core import Workload, core_script
from scfde.tb.benches.run import play
from tests.own.drawn import drawn_formats, drawn_rule
from tests.tb.small import long, small

DRAWS = range(int(os.environ.get("SCFDE_RANDOM_RULES", "24")))
UPDATES = 6
pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts")


def drawn_core(rng, **changes):
    """The settings and formats of a rule that fits the limits, and its text."""
    while True:
        rule, text = drawn_rule(rng)
        sizes = {"block_size": int(rng.choice([8, 16])), "spreading": int(rng.choice([1, 2, 4]))}

        try:
            settings = small(rule, **sizes | changes)
            return settings, drawn_formats(rng, settings), text
        except InputError:
            continue


def run_unit(unit, spectra, errors, rng):
    """Directions, steps and saturations. Errors wait for the last steps, as in a core."""
    taken, clips = {"directions": [], "steps": []}, [0]

    def sender(port, blocks, ahead):
        async def send(ctx):
            for number, block in enumerate(blocks):
                while min(map(len, taken.values())) < (number - ahead) * unit.bins:
                    await ctx.tick()
                for word in payloads.integers(port.payload.shape(), by_bin(block)[None]):
                    ctx.set(port.payload.as_value(), word)
                    ctx.set(port.valid, 1)
                    await ctx.tick()
                ctx.set(port.valid, 0)

        return send

    async def take(ctx):
        for _ in range(UPDATES * 300):
            clips[0] += ctx.get(Cat(unit.clips)).bit_count()
            for name, words in taken.items():
                port, ready = getattr(unit, name), rng.random() < 0.7
                ctx.set(port.ready, ready)
                if ready and ctx.get(port.valid):
                    words.append(ctx.get(port.payload.as_value()))
            if min(map(len, taken.values())) == UPDATES * unit.bins:
                return
            await ctx.tick()

    simulator = Simulator(unit)
    simulator.add_clock(1e-8)
    simulator.add_testbench(sender(unit.spectra, spectra, 1), background=True)
    simulator.add_testbench(sender(unit.errors, errors, 0), background=True)
    simulator.add_testbench(take)
    simulator.run()
    return taken["directions"], taken["steps"], clips[0]


@pytest.mark.parametrize("draw", DRAWS)
def test_the_generated_unit_equals_the_model(draw):
    rng = np.random.default_rng(draw)
    settings, formats, text = drawn_core(rng)
    size, unit = settings.block_size, update_rule(settings, formats)
    spectra = varied(formats["spectrum"], (UPDATES, settings.spreading, 2, size), draw)
    errors = varied(formats["error"], (UPDATES, 2, size), draw + 1)
    table, model = format_table(formats), bit_true_rule(settings.algorithm).start(settings, formats)
    wanted = [], []
    for update, (v, e) in enumerate(zip(spectra, errors, strict=True)):
        results = model.adapt(table, v, e, update)
        for words, port, x in zip(wanted, (unit.directions, unit.steps), results, strict=True):
            words += payloads.integers(port.payload.shape(), by_bin(x)[None])
    assert run_unit(unit, spectra, errors, rng) == (*wanted, saturated(table)), (text, formats)


@pytest.mark.parametrize(("draw", "width"), [(100, 1), long(101, 4)])
def test_a_core_with_a_drawn_rule_equals_the_model(draw, width):
    rng = np.random.default_rng(draw)
    sizes = {"block_size": 8 if width == 1 else 16, "spreading": 2, "symbols_per_clock": width}
    settings, formats, text = drawn_core(rng, **sizes)
    work = Workload(4, 1, depth=1, scenarios=["power-up", "link"], seed=draw)
    outcome = play(core_design(settings, formats), core_script(settings, formats, work), "icarus")
    assert outcome.first is None, (outcome.first, text, formats)
    assert outcome.words_compared > 100


def in_numpy(rule, v, e):
    """Call the user's class on plain arrays, with an instance for each bin."""
    bins = [rule() for _ in e[0]]
    for spectra, errors in zip(v, e, strict=True):
        results = [each.update(*given) for each, *given in zip(bins, spectra, errors, strict=True)]
        yield np.array([np.conj(k) * step * np.ones(v.shape[-1]) for k, step in results])


def trained_in_numpy(rule, v, wanted):
    """The weights after each block, from the spectra of its chips and of its pilots."""
    e, weights = np.zeros_like(wanted), np.zeros_like(v[0])
    changes = in_numpy(rule, v, e)
    for block in range(len(v)):
        e[block] = wanted[block] - (v[block] * weights).sum(axis=1)
        weights = weights + next(changes)
        yield weights


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize("draw", DRAWS)
def test_float_is_the_users_class_on_numpy_arrays(draw):
    rng, smooth = np.random.default_rng(draw), draw % 2
    while True:
        rule, text = drawn_rule(rng, smooth=smooth)
        chips, pilots = 0.3 * rng.normal(size=(2, 12, 4, 2)) @ [1, 1j], rng.choice([-1, 1], (2, 12))
        v, wanted = (np.fft.fft(x, axis=1, norm="ortho") for x in (chips, pilots))
        # Where a part of the first error is zero, the FFT's rounding decides a sign or a quotient.
        bins = np.flatnonzero(smooth | (abs(wanted[0].real * wanted[0].imag) > 1e-9))
        # NumPy refuses a quotient by zero, which is zero in a rule, and the sign of a truth value.
        with suppress(ArithmeticError, TypeError), np.errstate(all="raise"):
            if bins.size:
                expected = list(trained_in_numpy(rule, v[:, bins], wanted[:, bins]))
                break
    detector = open_detector(small(rule, block_size=12, spreading=4, prefix=0))
    for block, weights in enumerate(expected):
        detector.process(chips[block].ravel(), pilots[block : block + 1])
        assert np.allclose(detector.weights[bins], weights, rtol=1e-9, atol=1e-9), text


@pytest.mark.parametrize("draw", DRAWS)
def test_long_words_follow_numpy_however_the_spectra_are_scaled(draw):
    rng = np.random.default_rng(draw)
    while True:
        rule, text = drawn_rule(rng, smooth=True)
        settings = small(rule, block_size=8 << draw % 2, spreading=2)
        formats = {name: Format(18, 13) for name in signals_of(settings.algorithm)}
        formats |= {name: Formats.default("da-lms")[name] for name in ("input", "diagonal")}
        formats |= {"spectrum": Format(9, 8), "error": Format(9, 8)}
        formats |= {"reciprocal": Format(14, 0)} if "reciprocal" in formats else {}
        formats = Formats(settings.algorithm, formats)
        try:
            model = bit_true_rule(settings.algorithm).start(settings, formats)
        except InputError:
            continue
        size, table = settings.block_size, format_table(formats)
        v, e = rng.integers(-128, 128, (2, 2, 2, size)), rng.integers(-128, 128, (2, 2, size))
        found = []
        for update in range(2):
            k, step = (
                by_bin(x) @ [1, 1j] for x in model.adapt(table, v[update], e[update], update)
            )
            lsb = formats[bit_true_rule(settings.algorithm).direction].lsb * formats["step"].lsb
            found.append(k.conj() * step[:, None] * lsb)
        if not saturated(table):
            break
    unit = 2**-8 / spectrum_power(size) ** 0.5
    v, e = (unit * np.moveaxis(x, -1, 1) @ [1, 1j] for x in (v, e))
    assert np.allclose(found, list(in_numpy(rule, v, e)), rtol=5e-3, atol=5e-3), text
