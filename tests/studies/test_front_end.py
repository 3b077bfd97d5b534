"""The measurements of the front end."""

import json
from dataclasses import replace

import numpy as np
import pytest

from scfde.studies import front_end
from scfde.studies.front_end import USUAL, FrontEndStudy, Stream, arrivals, steered


def test_a_stream_gives_each_packet_its_own_sinr_and_a_lost_one_none():
    packets = list(arrivals(replace(USUAL, channel="awgn", users=1), 4, blocks=40))
    packets[1].transmitter.chips[:] = 0
    packets[3] = replace(packets[3], settings=replace(packets[3].settings, snr_db=16))
    stream = Stream(USUAL)
    sinr = stream.send(packets)
    assert np.isnan(sinr).tolist() == [False, True, False, False]
    assert sinr[3] > 13 > max(sinr[0], sinr[2]) > 8
    assert stream.false_packets == 0


def test_a_steered_crystal_saves_the_row_that_drift_harms_most():
    packets = list(arrivals(replace(USUAL, codes=(1, 2, 3), crystal_ppm=-40), 5, blocks=140))
    sinr, errors = steered(packets)
    assert errors[:2] == [-40, -40]
    assert errors[2:] == pytest.approx([0] * 3, abs=0.5)
    assert (sinr - Stream(packets[0].settings).send(packets))[2:].mean() > 3


@pytest.mark.long
def test_every_part_is_printed_and_saved(tmp_path, capsys):
    front_end.main(tmp_path, study=FrontEndStudy(3, 3, 1 << 20, 2, 3))
    saved = json.loads((tmp_path / "front-end.json").read_text(encoding="utf-8"))
    cases = [f"{part}, {case}:" for part in front_end.PARTS for case in saved[part]]
    lines = capsys.readouterr().out.splitlines()
    assert all(line.startswith(case) for line, case in zip(lines, cases, strict=True))
    assert saved["sinr"]["40 ppm"]["over wl-mmse"][0] == pytest.approx(-0.7, abs=0.8)
    assert saved["rows"]["row 1"]["loss at 40 ppm"][0] > 3
