"""Studies of the whole receiver, and the timing of its packets."""

import json
import math
import warnings
from dataclasses import replace

import numpy as np
import pytest

from scfde.flow.packets import packet_limits
from scfde.flow.traffic import Traffic
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.front_end.receiver import FloatReceiver, Packet
from scfde.model.link.packets import Arrival, check_crystal, converter_samples
from scfde.model.settings import Settings
from scfde.scripts.main import main
from scfde.studies.ber import Plan, load_results, run_study, sweep
from scfde.studies.ber.reception import AHEAD_BLOCKS, receive
from scfde.studies.engines import Engine
from scfde.studies.pool import Pool

SMALL = {"block_size": 16, "spreading": 2, "prefix": 7, "taps": 3, "users": 2}
LINK = {**SMALL, "channel": "awgn", "front_end": True, "symbols_per_clock": 4, "snr_db": 20}
GOLAY = Settings(algorithm="sce-golay", **LINK)
# The sync word, 37 symbols of reference and header, and a midamble of 8 frames.
HEADING, MIDAMBLE, FRAME = 1024 + 37 * 96, 8 * 39, 39


def study(algorithm="sce-golay", engine="float", plan=None, **settings):
    plan = Plan(**{"packet_bits": 1600, "realizations": 4} | (plan or {}))
    with Pool(1) as pool:
        return run_study(sweep(algorithm, engine, **LINK | settings), plan, pool)


@pytest.mark.parametrize(
    ("algorithm", "engine", "train"), [("sce-golay", "fixed", 8), ("da-lms", "float", 100)]
)
def test_the_goodput_counts_all_of_a_packet_as_time_on_the_air(algorithm, engine, train):
    (record,) = study(algorithm, engine, crystal_ppm=40, update_interval=50).records
    midambles = {8: 4, 100: 5}[train]  # before 0, 9, 40 and 136 frames, and at the end
    chips = HEADING + midambles * MIDAMBLE + (train + 100 + record.gap_blocks) * FRAME
    assert record.goodput_mbit_s == pytest.approx(1600 / (chips * 0.375e-3))
    assert record.duty == pytest.approx(100 * FRAME / chips)
    assert (record.bits, record.errors, record.packets_lost, record.false_packets) == (
        6400,
        0,
        0,
        0,
    )
    assert (record.saturations is None) == (engine == "float")


def test_a_lost_packet_counts_in_the_packet_errors_and_not_in_the_ber(tmp_path):
    asked = {"realizations": 16, "packet_bits": 200, "code": "conv-k7", "per_channel": True}
    asked |= {"outage_sinr": -100, "baseline": "snr_db=20", "target_ber": 0.01}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        results = study(plan=asked, snr_db=[-30, -9, 20])
    none, some, every = results.records
    assert (none.packets_missed, none.per, none.bits, none.goodput_mbit_s) == (16, 1, 0, 0)
    assert all(map(math.isnan, (none.ber, none.coded_ber, none.sinr_db, none.gain_db)))
    assert 0 < some.packets_missed <= some.packets_lost < some.packets == 16
    assert some.rejected_alarms > every.rejected_alarms == 0
    came = 16 - some.packets_lost
    assert (some.bits, some.coded_bits) == (came * some.test * 16, came * 200)
    assert some.ber_low < some.ber < some.ber_high
    assert (none.outage, some.outage, every.outage) == (1, 1 - came / 16, 0)
    weak, strong = (np.array(each["sinr_db"]) for each in results.channels[1:])
    assert some.sinr_db == pytest.approx(np.nanmean(weak))
    assert some.gain_db == pytest.approx(np.nanmean(weak - strong))
    results.save(tmp_path)
    assert load_results(tmp_path).records[1].packets_missed == some.packets_missed
    panels = results.plot(y=["ber", "goodput"]).axes
    assert [min(panel.lines[0].get_xdata()) for panel in panels][1] == -30
    assert min(results.plot(y="distribution").axes[0].lines[0].get_ydata()) == 1 - came / 16


@pytest.mark.parametrize("blocks", [5, AHEAD_BLOCKS])
def test_a_draw_tells_its_packet_from_one_that_is_cut_or_was_never_sent(blocks, monkeypatch):
    arrival, finish = Arrival(GOLAY, 8, blocks), FloatReceiver.finish
    stray = Packet(np.ones((7, 16)), is_cut=False)
    monkeypatch.setattr(FloatReceiver, "finish", lambda self: [*finish(self), stray])
    soft, counts, _ = receive(Engine(), arrival, 0)
    assert np.array_equal(np.sign(soft), arrival.transmitter.payload)
    assert counts == {"packets_missed": 0, "rejected_alarms": 0, "false_packets": 1}
    arrival.transmitter.chips[-MIDAMBLE:] = 0
    soft, counts, _ = receive(Engine(), arrival, 0)
    assert soft is None
    assert counts == {"packets_missed": 0, "rejected_alarms": 0, "false_packets": 1}


def test_packets_start_in_every_lane():
    assert {Arrival(GOLAY, 8, 1, 0, n).wait(8) for n in range(100)} == set(range(8))


@pytest.mark.parametrize(
    ("plan", "reason"),
    [
        ({"semi_analytic": True}, "neither its weights"),
        ({"learning": True}, "nor its training"),
        ({"packet_bits": 4095 * 16 + 1}, "at most 4,095 blocks.*4,096; lower --packet-bits"),
    ],
)
def test_what_the_receiver_cannot_give_is_refused(plan, reason):
    with pytest.raises(InputError, match=reason):
        study(plan=plan)


@pytest.mark.parametrize(
    ("carrier_hz", "limit", "cause"), [(8e9, 45.8, "first two midambles"), (2e9, 96.9, "header")]
)
def test_a_crystal_that_the_front_end_cannot_follow_is_warned_of(carrier_hz, limit, cause):
    settings = Settings(front_end=True, carrier_hz=carrier_hz)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_crystal(replace(settings, crystal_ppm=limit - 0.1))
    with pytest.warns(ScfdeWarning, match=f"past the {limit} ppm.*{cause}"):
        check_crystal(replace(settings, crystal_ppm=-limit - 0.1))


def test_a_carrier_offset_without_its_drift_is_warned_of():
    with pytest.warns(ScfdeWarning, match="give --crystal-ppm instead"):
        study(plan={"realizations": 3, "packet_bits": 16}, carrier_offset_hz=1e3)


@pytest.mark.parametrize(("algorithm", "training"), [("sce-golay", 8), ("da-lms", 100)])
def test_the_time_of_the_header_and_the_midambles_shortens_the_gap(algorithm, training):
    whole = replace(GOLAY, algorithm=algorithm, update_interval=50)
    cores = replace(whole, front_end=False), whole
    bare, framed = (Traffic(settings, None, training, 1) for settings in cores)
    assert bare.shortest_gap > 0
    # The core sets the pace, unless a packet lasts longer than that anyway.
    on_air = framed.air_blocks - framed.gap
    assert framed.air_blocks == pytest.approx(max(bare.air_blocks, on_air), abs=1 + 2 * 8)
    assert framed.gap < bare.gap
    before, after = (packet_limits(settings, None, training, training + 1) for settings in cores)
    assert after.gap_clocks == pytest.approx(max(before.gap_clocks - HEADING / 8, 0), abs=1)
    assert after.gap_clocks >= framed.gap * FRAME / 8


def test_midambles_let_a_longer_packet_fit_the_buffer():
    def longest(settings):
        return next(n for n in range(1, 400) if not Traffic(settings, None, n, 0).fits)

    whole = replace(GOLAY, algorithm="da-lms", buffer_blocks=32)
    assert longest(whole) > longest(replace(whole, front_end=False))


def test_the_limits_name_the_longest_packet_that_a_header_allows():
    settings = replace(GOLAY, algorithm="da-lms", update_interval=50)
    assert "up to 4,099 blocks" in str(packet_limits(settings, None, 4))


def test_a_frame_that_outlasts_a_header_needs_the_gap_that_the_timing_names():
    sizes = {"block_size": 1024, "algorithm": "da-cg-averaged"}
    settings = Settings(**sizes, front_end=True, channel="awgn", snr_db=30)
    assert Traffic(settings, None, 1, 1).gap == 1
    for gap in (0, 1):
        arrivals = [Arrival(settings, 1, 1, 0, n) for n in range(2)]
        receiver = FloatReceiver(settings, arrivals[0].transmitter.pilots)
        for piece in converter_samples((gap * settings.frame_chips, each) for each in arrivals):
            receiver.receive(piece)
        assert receiver.counts.found == 2
        assert Traffic(replace(settings, gap_blocks=gap), None, 1, 1).is_lost(0) == (gap == 0)
        assert receiver.counts.lost == (gap == 0)


@pytest.mark.usefixtures("blank_figures")
def test_the_option_implies_packets_and_sweeps_the_crystal_and_resumes(tmp_path, capsys):
    sizes = "--block-size 16 --spreading 2 --prefix 7 --set taps=3 --users 2 --channel awgn"
    line = f"ber --front-end --algorithm sce-golay {sizes} --crystal-ppm -20,20 --snr 20"
    line += f" --packet-bits 160 --realizations 3 --workers 1 --out {tmp_path}"
    assert main([*line.split(), "--json"]) == 0
    out, err = capsys.readouterr()
    saved = json.loads(out)
    assert "warning" not in err
    assert saved["settings"]["symbols_per_clock"] == 4
    assert [(r["crystal_ppm"], r["per"]) for r in saved["records"]] == [(-20, 0), (20, 0)]
    assert main(line.split()) == 0
    out, err = capsys.readouterr()
    assert "false packets" in out
    assert "6 runs came from checkpoints" in err
