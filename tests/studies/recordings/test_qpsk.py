"""QPSK in recordings: files of symbols, quarter turns, and signals of the other modulation."""

from dataclasses import replace

import numpy as np
import pytest

from scfde.model.errors import InputError
from scfde.model.io.recordings import open_recording, read_pilots
from scfde.studies.recordings.detection import BlockStatus
from tests.studies.recordings.test_faults import CHIPS, LINK, PLAN, clean, detect, middle_of

QPSK = replace(LINK, modulation="qpsk")
GOLAY = replace(QPSK, algorithm="sce-golay")
SENT = PLAN.symbols(QPSK)
VALUES = SENT[:5]
POINTS = VALUES[:, ::2] + 1j * VALUES[:, 1::2]
# An SINR from 9,000 bits has a standard error of 0.07 dB, and two runs differ by √2 times that.
TOLERANCE_DB = 0.4


@pytest.mark.parametrize(
    "stored",
    [
        *(VALUES, VALUES.T, VALUES.ravel(), VALUES < 0, VALUES.reshape(-1, 2)),
        *(POINTS, POINTS.T, POINTS.reshape(-1, 1), (POINTS / np.sqrt(2)).astype(np.complex64)),
    ],
)
def test_symbols_are_read_as_people_store_them(tmp_path, stored):
    np.save(path := tmp_path / "pilots.npy", stored)
    np.testing.assert_array_equal(read_pilots(path, 32, "qpsk"), VALUES)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        *((header, "{0.real},{0.imag}") for header in ("i,q", "qpsk_i,qpsk_q")),
        *((header, "{0.imag},{0.real}") for header in ("Q,I", "tx_im,tx_re")),
        *((header, "{0.real}{0.imag:+}i") for header in ("s", "I/Q")),
    ],
)
def test_symbols_in_text(tmp_path, header, row):
    lines = map(row.format, 0.707 * POINTS.ravel())
    (path := tmp_path / "pilots.csv").write_text("\n".join([header, *lines]))
    np.testing.assert_array_equal(read_pilots(path, 32, "qpsk"), VALUES)


def test_headings_order_the_values_of_a_block(tmp_path):
    names = np.array([f"{part}{n}" for n in range(32) for part in "IQ"])
    order, path = np.random.default_rng(0).permutation(64), tmp_path / "pilots.csv"
    np.savetxt(path, VALUES[:, order], "%d", ",", header=",".join(names[order]), comments="")
    np.testing.assert_array_equal(read_pilots(path, 32, "qpsk"), VALUES)
    path.write_text(path.read_text().replace("I7", "X7"))
    with pytest.raises(InputError, match="a column of I for each"):
        read_pilots(path, 32, "qpsk")


def test_a_capture_may_hold_complex_pilots(tmp_path):
    np.savez(path := tmp_path / "capture.npz", samples=np.ones(291, complex), pilots=POINTS)
    with open_recording(path) as recording:
        np.testing.assert_array_equal(recording.pilots, VALUES)


@pytest.mark.parametrize(
    ("stored", "modulation"),
    [
        (POINTS, "bpsk"),
        (VALUES, "bpsk"),
        (POINTS.real, "qpsk"),
        (SENT[:64, :32], "qpsk"),
        (POINTS * np.exp(0.25j * np.pi) / np.sqrt(2), "qpsk"),
        (np.arange(320).reshape(10, 32) % 4, "qpsk"),
    ],
)
def test_other_or_ambiguous_symbols_are_refused(tmp_path, stored, modulation):
    np.save(path := tmp_path / "pilots.npy", stored)
    with pytest.raises(InputError, match="--modulation"):
        read_pilots(path, 32, modulation)


@pytest.mark.parametrize("settings", [QPSK, GOLAY], ids=["pilots", "preamble"])
def test_synchronisation_costs_nothing(settings):
    sent = PLAN.symbols(settings)
    (found, said), (given, _) = (detect(clean(p, settings), settings, sent) for p in (PLAN, CHIPS))
    assert (said, found.status.any(), given.status.any()) == ("", False, False)
    assert found.sent.sinr_db > max(given.sent.sinr_db - TOLERANCE_DB, 7)
    assert found.offsets.carrier_offset_hz == pytest.approx(80e3, rel=0.02)


def turned(degrees, block, plan):
    samples = clean(plan, QPSK).samples.copy()
    samples[middle_of(block, plan) :] *= np.exp(1j * np.radians(degrees))
    return detect(clean(plan, QPSK), QPSK, SENT, samples=samples)[0]


@pytest.mark.parametrize("degrees", [90, -90])
def test_pilots_undo_a_quarter_turn(degrees):
    result = turned(degrees, 40, PLAN)
    assert result.status[40] == BlockStatus.LOST_LOCK
    assert not result.status[50:].any()
    assert result.sent.sinr_db > 7


@pytest.mark.parametrize("plan", [PLAN, CHIPS], ids=["recording", "capture"])
def test_data_is_not_trusted_after_a_step_towards_the_next_symbol(plan):
    result = turned(65, 150, plan)
    assert result.status[150:].all()
    assert not result.status[:130].any()


def test_a_slip_by_a_whole_symbol_is_mended():
    at = middle_of(150)
    samples = np.delete(clean(PLAN, QPSK).samples, slice(at, at + 3 * QPSK.spreading))
    result = detect(clean(PLAN, QPSK), QPSK, SENT, samples=samples)[0]
    assert result.status[-1] == BlockStatus.SIGN_UNKNOWN
    assert result.sent.ber < 0.02


@pytest.mark.parametrize(("sent", "taken"), [("bpsk", "qpsk"), ("qpsk", "bpsk")])
def test_a_payload_of_the_other_modulation_is_refused(sent, taken):
    recording = clean(CHIPS, replace(GOLAY, modulation=sent))
    with pytest.raises(InputError, match=f"not {taken.upper()}; check --modulation"):
        detect(recording, replace(GOLAY, modulation=taken), None)


def test_the_codes_of_a_payload_are_checked():
    with pytest.raises(InputError, match="on the codes 0,1,2, not 0,1;"):
        detect(clean(CHIPS, GOLAY), replace(GOLAY, users=2), None)
    assert (
        "nothing on the code(s) 3" in detect(clean(CHIPS, GOLAY), replace(GOLAY, users=4), None)[1]
    )
