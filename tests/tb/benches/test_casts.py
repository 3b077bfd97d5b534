"""The waveforms of a run are compared with the model's trace, cast by cast."""

from dataclasses import replace
from pathlib import Path

import pytest

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.trainers import signals_of
from scfde.flow.builds.core import watched_core
from scfde.rtl.arithmetic import cast
from scfde.tb.benches import casts as comparing
from scfde.tb.benches.core import Workload, core_script, model_runs
from scfde.tb.benches.run import play
from tests.tb.small import long, long_except, small, wide

WORK = Workload(depth=1, scenarios=("power-up", "knobs", "interrupts"))


def replay(settings, file, work=WORK):
    formats = checked_formats(settings, Formats.default(settings.algorithm))
    design, casts = watched_core(settings, formats)
    result = play(design, core_script(settings, formats, work), "icarus", waves=file)
    return result, casts, model_runs(settings, formats, work)


SOUND = {
    "rls": small("da-rls", spreading=4),
    "cg": small("da-cg", iterations=2),
    "widely linear cg": small("wl-cg", iterations=2),
    "wide lms with the loop": wide(carrier_loop=True),
    "qpsk": small(modulation="qpsk"),
    "wide qpsk with the loop": wide(modulation="qpsk", carrier_loop=True),
    "the solver for qpsk": small("sce-golay", modulation="qpsk"),
    "the preamble's solver": small("sce-golay", spreading=8, carrier_loop=True),
    "a user's rule": small(f"{Path(__file__).parents[3]}/examples/own_rule.py:AveragedNlms"),
}


@pytest.mark.parametrize("name", long_except(SOUND, "cg", "a user's rule"))
def test_a_sound_core_has_no_wrong_cast_and_every_cast_is_compared(name, tmp_path, monkeypatch):
    settings, file = SOUND[name], tmp_path / "run.vcd"
    result, casts, runs = replay(settings, file)
    assert result.first is None
    assert comparing.first_wrong_cast(file, casts, runs, result.clocks) is None

    signals = signals_of(settings.algorithm, settings.carrier_loop)
    names = {name for name, signal in signals.items() if not (signal.is_table or signal.is_input)}
    assert names == {each.probe.name.removesuffix("_scaled") for each in casts}
    paths = [path for each in casts for path in each[1:]] + ["scfde_core.rst", "scfde_core.restart"]
    waves = comparing.read_waves(file, "scfde_core", paths, result.clocks)
    for path in {each.probe.name: each.path for each in casts}.values():
        spoiled = waves | {path: waves[path] ^ 1}
        monkeypatch.setattr(comparing, "read_waves", lambda *_, waves=spoiled: waves)
        assert comparing.first_wrong_cast(file, casts, runs, result.clocks).path == path


@pytest.mark.parametrize(
    ("algorithm", "signal"),
    [
        ("da-lms", "fft"),
        long("da-lms", "estimate"),
        long("da-rls", "factor"),
        long("da-lms", "weight"),
        long("da-cg", "image"),
    ],
)
def test_a_broken_cast_is_named(algorithm, signal, tmp_path, monkeypatch):
    sound = cast._saturate

    def with_a_stuck_bit(p, x, fmt, valid, name):
        if name == f"{signal}_im":
            x = replace(x, value=x.bits | 2, high=x.high | 2)
        return sound(p, x, fmt, valid, name)

    monkeypatch.setattr(cast, "_saturate", with_a_stuck_bit)
    file, work = tmp_path / "run.vcd", replace(WORK, scenarios=["power-up"])
    result, casts, runs = replay(small(algorithm, iterations=2), file, work)
    wrong = comparing.first_wrong_cast(file, casts, runs, result.first.clock + 1)
    assert (wrong.signal, wrong.actual) == (f"{signal}.im", wrong.expected + 2)
    assert f".{signal}_im" in wrong.path
