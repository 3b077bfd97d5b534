"""The detectors against the figures of an independent model, on its channels.

Those figures and channels are not in the repository. test_learning_curves.py runs the same cases
without them.
"""

import re
from pathlib import Path

import numpy as np
import pytest

from scfde.model.detectors import open_detector
from scfde.model.link import Link
from scfde.model.prediction import predict
from scfde.model.settings import Settings
from tests.model.detectors.dense import KNOWN
from tests.tb.small import long, long_except

SHARED = Path(__file__).parents[4] / "shared"
CHANNELS, TABLES = SHARED / "data" / "cm2-8ghz.npy", SHARED / "algorithms.md"
ROWS = [(name, 8) for name in KNOWN] + [(n, c) for n in ("da-cg", "sce-cg") for c in (1, 2)]

pytestmark = pytest.mark.skipif(
    not (CHANNELS.exists() and TABLES.exists()), reason="the reference data is not beside the repo"
)


def reference(snr_db, algorithm, iterations):
    """{training blocks: (SINR in dB, Gaussian BER)} from one row of the tables."""
    title = f"| {snr_db} dB, " if algorithm.startswith("wl-") else f"| SNR {snr_db} dB |"
    table = TABLES.read_text(encoding="utf-8").split(title, 1)[1]
    label = algorithm if iterations == 8 else f"{algorithm}, c = {iterations}"
    row = next(line for line in table.splitlines() if line.startswith(f"| {label} |"))
    cells = [(float(sinr), float(ber)) for sinr, ber in re.findall(r"([\d.]+) dB, (\S+)", row)]
    return dict(zip((30, 100, 500)[-len(cells) :], cells, strict=True))


def frozen_after(settings, realization, lengths):
    link = Link(settings, 0, realization)
    detector = open_detector(settings, link.side_info)
    for length in lengths:
        detector.process(*link.send(length - link.position))
        predicted = predict(link, detector.weights)
        yield predicted.sinr_db, predicted.gaussian_ber


@pytest.mark.parametrize("row", long_except(ROWS, ("da-rls", 8), ("sce-cg", 8)), ids=str)
@pytest.mark.parametrize(("snr_db", "ber_factor"), [(10, 1.25), long(16, 2.0)])
def test_a_row_of_the_reference_tables(snr_db, ber_factor, row):
    algorithm, iterations = row
    expected = reference(snr_db, algorithm, iterations)
    users = 7 if algorithm.startswith("wl-") and snr_db == 16 else 3
    link = {"snr_db": snr_db, "users": users, "channel": str(CHANNELS), "channel_cut": 100}
    settings = Settings(algorithm=algorithm, iterations=iterations, **link)
    sinr, ber = np.mean([list(frozen_after(settings, r, expected)) for r in range(100)], axis=0).T
    expected_sinr, expected_ber = np.array(list(expected.values())).T
    assert sinr == pytest.approx(expected_sinr, abs=0.5 if algorithm.endswith("cg") else 0.15)
    assert np.log(ber) == pytest.approx(np.log(expected_ber), abs=np.log(ber_factor))
