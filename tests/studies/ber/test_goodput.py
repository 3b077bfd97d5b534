"""Packets through a core's buffer and timing."""

import pytest

from scfde.model.errors import InputError, ScfdeWarning
from scfde.studies.ber import Plan, run_study, sweep
from scfde.studies.pool import Pool

SMALL = {"block_size": 16, "spreading": 2, "prefix": 3, "taps": 3, "users": 2}
LINK = {**SMALL, "channel": "awgn", "packets": True, "symbols_per_clock": 4}
BLOCK_US = 35 * 0.375e-3


def study(algorithm, bits, packets=12, **settings):
    with Pool(1) as pool:
        trials = sweep(algorithm, **LINK | {"snr_db": 20} | settings)
        return run_study(trials, Plan(packet_bits=bits, realizations=packets), pool).records


def test_the_goodput_is_the_bits_of_good_packets_per_time_on_the_air():
    clean, noisy = study("sce-golay", 1590, packets=40, snr_db=[20, 8])
    assert (clean.packets, clean.test, clean.train, clean.gap_blocks) == (40, 100, 8, 0)
    assert clean.duty == pytest.approx(100 / 108)
    assert clean.goodput_mbit_s == pytest.approx(1590 / (108 * BLOCK_US))
    assert 0 < noisy.per < 1
    assert noisy.goodput_mbit_s == pytest.approx(clean.goodput_mbit_s * (1 - noisy.per))
    assert noisy.goodput_mbit_s_low < noisy.goodput_mbit_s < noisy.goodput_mbit_s_high
    assert noisy.packets_lost == 0


@pytest.mark.parametrize("algorithm", ["sce-golay", "da-lms"])
def test_the_default_gap_loses_nothing_and_half_of_it_loses_packets(algorithm):
    (default,) = study(algorithm, 100, packets=60)
    assert default.gap_blocks > 10
    assert default.packets_lost == default.packet_errors == 0
    (crowded,) = study(algorithm, 100, packets=60, gap_blocks=default.gap_blocks // 2)
    assert 0 < crowded.packets_lost == crowded.packet_errors
    assert crowded.errors == 0


def test_a_packet_that_outgrows_the_buffer_is_always_lost():
    with pytest.warns(ScfdeWarning, match="loses every packet.*--buffer-blocks"):
        (record,) = study("da-lms", 1600, buffer_blocks=8)
    assert (record.packets_lost, record.per, record.goodput_mbit_s) == (12, 1, 0)


def test_a_bound_needs_neither_pilots_nor_a_gap_and_a_draw_is_one_packet():
    with pytest.warns(ScfdeWarning, match="no core"):
        (record,) = study("mmse", 3)
    assert (record.duty, record.packets) == (1, 12)
    with pytest.raises(InputError, match="not --test"), Pool(1) as pool:
        run_study(sweep("sce-golay", **LINK), Plan(test=500), pool)
