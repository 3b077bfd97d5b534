"""A default export works as its study does, and one that cannot work is refused."""

from dataclasses import replace

import numpy as np
import pytest

from scfde.fixedpoint.limits import checked_formats
from scfde.flow.export import export
from scfde.flow.export.forecast import forecast
from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.errors import InputError
from scfde.model.settings import Settings, default_training
from scfde.studies.ber import Run, sweep
from scfde.studies.engines import Engine
from scfde.studies.hardware.hil import free_running
from scfde.studies.hardware.intervals import at_core_intervals
from tests.tb.small import long, long_except, small

LARGE = {"symbols_per_clock": 4, "packets": True}
LOOPED = {"algorithm": "da-lms", "symbols_per_clock": 4, "carrier_loop": True}


def studied(settings, engine="fixed", channels=4, core_intervals=True):
    """The SINR that `ber` gives with the pilots of the default export."""
    (trial,) = sweep(settings.algorithm, [Engine(engine)])
    trial = replace(trial, settings=settings)
    trial = at_core_intervals(trial) if core_intervals else trial
    runs = (Run(0, n, default_training(trial.settings), 500) for n in range(channels))
    return np.mean([trial.run(run).sinr_db for run in runs])


def forecast_of(settings, training=None, family="ecp5"):
    settings = free_running(settings)
    training = default_training(settings) if training is None else training
    return forecast(settings, checked_formats(settings, None), training, family)


@pytest.mark.parametrize("algorithm", long_except(HARDWARE_ALGORITHMS, "da-rls"))
def test_a_default_core_is_within_0_2_db_of_the_plain_study(algorithm):
    plain = studied(Settings(algorithm=algorithm), "float", core_intervals=False)
    for width in (1, 4):
        core = Settings(algorithm=algorithm, symbols_per_clock=width)
        assert studied(core) == pytest.approx(plain, abs=0.2)


@pytest.mark.parametrize("packets", [long(False), True])
@pytest.mark.parametrize("algorithm", ["da-rls", long("da-cg-geared")])
def test_with_the_loop_at_20_ppm_it_is_within_0_3_db(algorithm, packets):
    settings = Settings(algorithm=algorithm, symbols_per_clock=4, packets=packets)
    plain = studied(settings, "float", core_intervals=False)
    looped = replace(settings, carrier_loop=True, carrier_offset_hz=80e3)
    assert studied(looped) == pytest.approx(plain, abs=0.3)


def test_the_sinr_is_that_of_the_study():
    settings = small(snr_db=7, users=2)
    assert forecast_of(settings).sinr_db == pytest.approx(studied(settings, channels=20))
    assert forecast_of(settings, training=5).sinr_db < forecast_of(settings).sinr_db - 1


def test_it_says_when_the_source_must_wait():
    least = free_running(small()).update_interval
    pace = forecast_of(small()).sentences()[-1]
    assert "stalls its source while it trains" in pace
    assert f"--train-interval {least}: it then trains on {500 * least:,} blocks" in pace
    assert "stall" not in forecast_of(small(train_interval=least)).sentences()[-1]
    assert "stalls" in forecast_of(small(packets=True, buffer_blocks=0)).sentences()[-1]
    assert "a packet may have" in forecast_of(small(packets=True)).sentences()[-1]


@pytest.mark.parametrize(
    ("changes", "message", "cure"),
    [
        (
            {"algorithm": "da-lms", "packets": True, "buffer_blocks": 8},
            "no packet fits",
            {"buffer_blocks": 256},
        ),
        long(LARGE | {"buffer_blocks": 512}, "blocks 411 or fewer", {"buffer_blocks": 411}),
        ({"algorithm": "da-cg", "track": True}, "collapses", {"algorithm": "da-cg-geared"}),
        long({"algorithm": "wl-cg", "track": True}, "collapses", {"track": False}),
        long(LOOPED | {"train_interval": 0}, "fails to lock", {"train_interval": 1}),
    ],
)
def test_a_core_that_cannot_work_is_refused_and_the_cure_works(tmp_path, changes, message, cure):
    settings = free_running(Settings(**changes))
    with pytest.raises(InputError, match=message):
        export(tmp_path, settings)
    assert not list(tmp_path.iterdir())
    assert forecast_of(replace(settings, **cure)).sinr_db > 4


def test_a_larger_device_takes_a_larger_buffer():
    settings = small(packets=True, buffer_blocks=4096, block_size=32, spreading=4)
    with pytest.raises(InputError, match="--family xcup"):
        forecast_of(settings)
    assert forecast_of(settings, family="xcup").resources.block_rams > 208
