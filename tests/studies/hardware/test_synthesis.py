# amaranth: UnusedElaboratable=no
import json
from dataclasses import replace

import pytest

from scfde.fixedpoint.formats import Formats
from scfde.flow.synth import Hop, Routed, Utilization
from scfde.flow.synth.nextpnr import CAPACITY
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.pipeline import tally_only
from scfde.rtl.core import Core, free_running_interval
from scfde.scripts.main import main
from scfde.studies.hardware import synthesis
from tests.tb.small import long

SMALL = {"block_size": 8, "spreading": 2, "prefix": 3, "taps": 3, "users": 1}


@pytest.mark.parametrize(
    ("algorithm", "most"), [("da-rls", 8), ("da-cg", 16), ("da-cg-geared", 16)]
)
def test_the_papers_size_fits_the_multipliers_and_keeps_up(algorithm, most):
    with tally_only():
        core = Core(Settings(algorithm=algorithm))
    assert core.free_running_interval <= most
    assert len(core.usage.products) <= CAPACITY.multipliers
    assert max(wide for wide, _ in core.usage.products) <= 18


@pytest.mark.parametrize("algorithm", ["da-rls", long("da-cg")])
@pytest.mark.parametrize("sizes", [SMALL, long({})], ids=["small", "paper"])
def test_the_free_running_interval_is_the_least_without_stalls(algorithm, sizes):
    settings = Settings(algorithm=algorithm, train_interval=0, **sizes)
    formats = Formats.default(algorithm)
    least = free_running_interval(settings)
    free, short = (
        synthesis.measure_throughput(replace(settings, update_interval=interval), formats)
        for interval in (least, least - 1)
    )
    full_rate = settings.block_chips / settings.frame_chips
    assert (free.stalled_clocks, free.bits_per_clock) == (0, pytest.approx(full_rate, rel=1e-3))
    assert short.stalled_clocks > 0


@pytest.mark.parametrize(("algorithm", "goal"), [("da-rls", "bound"), ("da-cg", "floor")])
def test_training_aims_at_the_bound_if_it_can_be_reached(algorithm, goal, monkeypatch):
    monkeypatch.setattr(synthesis, "TRAINING_CHANNELS", 3)
    settings = Settings(algorithm=algorithm, train_interval=8)
    training = synthesis.measure_training(settings, Formats.default(algorithm))
    assert training.goal.endswith(goal)
    # The reference curve of DA-RLS comes within 0.5 dB between 30 and 100 updates.
    assert training.blocks / 8 in (range(30, 130) if goal == "bound" else range(1, 30))


@pytest.mark.parametrize(("mhz", "status"), [(120.0, 0), (80.0, 1)])
def test_the_command_turns_a_clock_into_a_rate(mhz, status, tmp_path, monkeypatch, capsys):
    used = Utilization(luts=1, flip_flops=2, multipliers=3, block_rams=4)
    routed = Routed(mhz, used, (Hop("logic", "adder", 1000 / mhz),), tmp_path)
    monkeypatch.setattr(synthesis, "route", lambda *_: routed)
    monkeypatch.setattr(synthesis, "resources", lambda *_: used)
    monkeypatch.setattr(synthesis, "TRAINING_CHANNELS", 1)
    command = ["synth", "--out", str(tmp_path), *(f"--set={k}={v}" for k, v in SMALL.items())]
    assert main([*command, "--json"]) == status
    result = json.loads(capsys.readouterr().out)
    assert result["mbit_per_s"] == pytest.approx(mhz * 16 / 19, rel=1e-3)
    assert json.loads(next(tmp_path.glob("*.json")).read_text()) == result
    assert main(command) == status
    assert "adder" in capsys.readouterr().out
