"""Measuring the loss."""

from dataclasses import replace

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Format, Formats
from scfde.model.algorithms import TABLE
from scfde.model.detectors import open_detector
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally
from scfde.studies.pool import Pool
from scfde.studies.wordlength import Loss, Scenario, Suite, measure_loss, standard_scenarios

CRUDE = Formats.default("da-rls").replace(input=Format(5, 2))
SUITE = Suite((Scenario(Settings(snr_db=6), -3, train=150, test=50),), channels=3, seed=4)


def measured(suite=SUITE, workers=1):
    with Pool(workers) as pool:
        return measure_loss(suite, [CRUDE], pool)[0]


def test_each_window_is_what_the_detectors_give():
    settings, cells = SUITE.scenarios[0].settings, measured().cells
    assert [(c.blocks, c.training) for c in cells] == [
        ((10, 50), True),
        ((50, 150), True),
        ((150, 200), False),
    ]
    runs = []
    for realization in range(3):
        chips, sent = Link(settings, 4, realization).send(200)
        both = open_detector(settings), FixedDetector(settings, CRUDE)
        runs.append(([d.process(chips * 10 ** (-3 / 20), sent[:150]) for d in both], sent))
    for cell in cells:
        window = slice(*cell.blocks)
        tallies = [[Tally.of(y[window], sent[window]) for y in softs] for softs, sent in runs]
        assert cell.loss_db == pytest.approx(np.mean([a.sinr_db - b.sinr_db for a, b in tallies]))
        assert [cell.float_errors, cell.errors] == [
            sum(pair[n].errors for pair in tallies) for n in range(2)
        ]
    # Once the weights have settled the converter's error is plain noise, and the measures agree.
    assert cells[-1].departure_db == pytest.approx(cells[-1].loss_db, rel=0.5)


def test_workers_do_not_change_it():
    assert measured(workers=2) == measured()


def test_a_gain_counts_by_its_size_and_an_allowance_divides():
    cell = measured().cells[0]
    cells = replace(cell, loss_db=-0.3), replace(cell, loss_db=0.5, allowance=2)
    assert Loss(cells).db == 0.3


def test_the_standard_scenarios_span_what_the_docs_state():
    labels = [scenario.label for scenario in standard_scenarios(Settings(algorithm="da-cg"))]
    assert labels[:4] == ["0 dB, 1 user", "0 dB, 7 users", "16 dB, 1 user", "16 dB, 7 users"]
    assert {"8 dB, 4 users, level -4 dB", "16 dB, 7 users, iterations = 1"} < set(labels)
    portable = standard_scenarios(Settings(algorithm="da-lms"), portable=True)
    assert {scenario.settings.spreading for scenario in portable} == {1, 2, 8, 16}


def test_the_scenarios_follow_the_table_and_not_the_name(monkeypatch):
    def notes():
        return [
            each.note for each in standard_scenarios(Settings(algorithm="da-lms"), portable=True)
        ]

    assert "mu_w = 0.04" in notes()
    assert "iterations = 3" not in notes()
    monkeypatch.setattr(TABLE["da-lms"], "build_settings", ("forgetting",))
    monkeypatch.setattr(TABLE["da-lms"], "run_settings", ("iterations",))
    assert {"iterations = 3", "forgetting = 0.99"} <= set(notes())
    assert "mu_w = 0.04" not in notes()
