"""A fault in a signal is mended or its blocks are named. It never passes for a good result."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from scfde.model.errors import InputError
from scfde.model.io.recordings.recording import Filled
from scfde.model.link.transmitter import Transmitter
from scfde.model.settings import Settings
from scfde.model.sync import Transmission
from scfde.studies.recordings.detection import BlockStatus, Detect

LINK = Settings(channel="cm1", channel_cut=100, snr_db=12)
PLAN = Transmission(blocks=220, train=80, delay=300.3, carrier_ppm=20, clock_ppm=20)
CHIPS = Transmission(blocks=220, train=80, samples_per_chip=1)
SENT = PLAN.symbols(LINK)
# The same noise is detected with and without the fault, so little but the fault can differ.
TOLERANCE_DB = 0.2


@cache
def clean(plan=PLAN, settings=LINK):
    with warnings.catch_warnings(action="ignore"):  # "the channel outlasts the prefix"
        recording = plan.record(settings)
        return replace(recording, samples=recording.read(0, len(recording)))


def detect(recording, settings=LINK, sent=SENT, **changes):
    """The result, and all that was said about it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = Detect(settings).run(replace(recording, **changes), sent=sent)
    return result, "\n".join(str(warning.message) for warning in caught)


@cache
def clean_sinr():
    return detect(clean())[0].sent.sinr_db


def middle_of(block, plan=PLAN):
    return int(plan.samples_per_chip * (plan.delay + (block + 0.5) * LINK.frame_chips))


def without(count, block, plan=PLAN):
    return np.delete(clean(plan).samples, slice(at := middle_of(block, plan), at + count))


def turned(degrees, block, plan=PLAN):
    samples = clean(plan).samples.copy()
    samples[middle_of(block, plan) :] *= np.exp(1j * np.radians(degrees))
    return samples


def noise(count):
    return np.random.default_rng(0).normal(size=(count, 2)) @ [0.15, 0.15j]


def flagged(result, status):
    return np.flatnonzero(result.status == status).tolist()


@pytest.mark.parametrize("plan", [PLAN, CHIPS], ids=["recording", "capture"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"snr_db": 2, "users": 7, "channel": "cm2-paper"},
        {"snr_db": 200, "channel": "awgn", "algorithm": "da-lms"},
        {"snr_db": 4, "algorithm": "da-cg"},
        {"algorithm": "sce-rls", "track": True, "doppler_hz": 1000},
    ],
    ids=str,
)
def test_a_clean_signal_raises_no_alarm(plan, changes):
    settings = replace(LINK, **changes)
    result, said = detect(clean(plan, settings), settings, plan.symbols(settings))
    assert (said, result.status.any(), result.dc, len(result.bursts)) == ("", False, 0, 1)


@pytest.mark.parametrize("level_db", [-20, 10])
def test_dc_is_removed_from_a_recording(level_db):
    dc = np.std(clean().samples) * 10 ** (level_db / 20) * np.exp(2j)
    result, said = detect(clean(), samples=clean().samples + dc)
    assert result.dc == pytest.approx(dc, rel=0.1)
    assert (result.sent.sinr_db, said) == (pytest.approx(clean_sinr(), abs=TOLERANCE_DB), "")


def after(block):
    return np.arange(len(clean())) >= middle_of(block)


@pytest.mark.parametrize(
    "steps",
    [{150: -12}, {150: 20}, {150: -3}, {3: -20}, {50: 12}, {100: 6, 110: -9, 210: 12}],
    ids=str,
)
def test_steps_in_gain_are_undone(steps):
    level_db = sum(step * after(block) for block, step in steps.items())
    result, said = detect(clean(), samples=clean().samples * 10 ** (level_db / 20))
    assert (result.gain_steps, result.status.any(), said) == (len(steps), False, "")
    assert result.sent.sinr_db == pytest.approx(clean_sinr(), abs=TOLERANCE_DB)


@pytest.mark.parametrize(
    ("shape", "loss_db"),
    [
        (lambda t: after(150), TOLERANCE_DB),
        (lambda t: 10j * after(40), TOLERANCE_DB),
        (lambda t: after(120) ^ after(150), TOLERANCE_DB),
        # Straight lines follow a curve only to within the scatter of the signal's own mean.
        (lambda t: 3 * np.exp(-t / 1e5), 0.5),
    ],
    ids=["a step", "a large step among the pilots", "a pulse", "settling"],
)
def test_dc_that_moves_is_removed(shape, loss_db):
    dc = np.std(clean().samples) * shape(np.arange(len(clean())))
    result, said = detect(clean(), samples=clean().samples + dc)
    assert (result.status.any(), said) == (False, "")
    assert result.sent.sinr_db > clean_sinr() - loss_db


def test_dc_and_gain_step_together_behind_a_gap():
    samples = (clean().samples + 0.5) * np.where(after(150), 4, 1)
    gap = middle_of(100), 20_000
    recorded = np.delete(samples, slice(gap[0], sum(gap)))
    result, _ = detect(clean(), samples=Filled(recorded, [gap]))
    assert np.flatnonzero(result.status).tolist() == flagged(result, BlockStatus.GAP)
    assert result.trusted.sinr_db > clean_sinr() - TOLERANCE_DB


@pytest.mark.parametrize("ppm", [0, 2])
def test_a_run_of_equal_symbols_is_not_taken_for_dc(monkeypatch, ppm):
    def padded(self, first, count, drawn=Transmitter.symbols):
        symbols = drawn(self, first, count).copy()
        symbols[0, max(120 - first, 0) : max(190 - first, 0)] = 1
        return symbols

    reference = clean_sinr()  # It is cached for other tests, so it must not see the patch.
    monkeypatch.setattr(Transmitter, "symbols", padded)
    plan = replace(PLAN, carrier_ppm=ppm)
    result, said = detect(clean.__wrapped__(plan), sent=plan.symbols(LINK))
    assert (result.dc, result.gain_steps, said) == (0, 0, "")
    assert result.sent.sinr_db > reference - 1  # Other symbols meet other interference.


def test_users_who_join_are_not_taken_for_a_step_in_gain():
    settings = replace(LINK, channel="awgn", users=1, joining_users=3, join_block=150)
    result, _ = detect(clean(PLAN, settings), settings)
    assert (result.gain_steps, result.sent.errors) == (0, 0)


@pytest.mark.parametrize("sent", [SENT[80:], SENT[80:120], SENT[1:]], ids=len)
def test_sent_symbols_without_the_pilots_are_refused(sent):
    with pytest.raises(InputError, match="with the 80 pilot blocks ahead of the data"):
        detect(clean(), sent=sent)


def test_a_capture_keeps_its_dc():
    samples = clean(CHIPS).samples + 0.5
    result, _ = detect(clean(CHIPS), samples=samples)
    assert (result.dc, result.gain) == (0, pytest.approx(np.mean(abs(samples) ** 2) ** -0.5))


@pytest.mark.parametrize(("count", "block"), [(24, 10), (24, 150), (20_000, 150)])
def test_a_declared_gap_costs_only_its_own_blocks(count, block):
    result, _ = detect(clean(), samples=Filled(without(count, block), [(middle_of(block), count)]))
    assert np.flatnonzero(result.status).tolist() == flagged(result, BlockStatus.GAP)
    assert flagged(result, BlockStatus.GAP) == list(range(block, block + 1 + round(count / 873)))
    assert result.trusted.sinr_db > clean_sinr() - TOLERANCE_DB


@pytest.mark.parametrize(
    "damage",
    [
        (without, 24, 5),
        (without, 300, 20),
        (without, 24, 50),
        (without, 100, 50),
        (turned, 180, 50),
    ],
)
def test_a_jump_among_the_pilots_leaves_the_data_whole(damage):
    result, said = detect(clean(), samples=damage[0](*damage[1:]))
    assert result.status[damage[2]]
    assert "block(s)" in said
    assert not result.status[PLAN.train :].any()
    assert result.sent.sinr_db > clean_sinr() - 1  # Fewer pilots are left.


@pytest.mark.parametrize(
    ("damage", "amount", "inverted"),
    [
        *((without, count, False) for count in (7, 24, 100, 500)),
        *((turned, degrees, degrees > 90) for degrees in (45, -75, 120)),
    ],
)
def test_lock_is_regained_in_the_data_but_the_sign_is_in_doubt(damage, amount, inverted):
    sent = np.concatenate([SENT[:150], -SENT[150:] if inverted else SENT[150:]])
    result, said = detect(clean(), sent=sent, samples=damage(amount, 150))
    lost = flagged(result, BlockStatus.LOST_LOCK)
    assert 130 < lost[0] <= 150 <= lost[-1] < 170
    assert flagged(result, BlockStatus.SIGN_UNKNOWN) == list(range(lost[-1] + 1, PLAN.blocks))
    assert "the sign is unknown until the next pilots" in said
    assert result.trusted.errors == 0
    assert result.sent.errors <= len(lost) * LINK.block_size / 2


@pytest.mark.parametrize("pause", [0, 20_000])
def test_a_second_burst_is_detected_through_its_own_channel(pause):
    later = clean(PLAN, replace(LINK, channel="awgn")).samples
    samples = np.concatenate([clean().samples, noise(pause), 0.5j * later])
    result, _ = detect(clean(), sent=np.tile(SENT, (2, 1)), samples=samples)
    start = result.bursts[1].first_block
    assert flagged(result, BlockStatus.NO_SIGNAL) == list(range(PLAN.blocks, start))
    assert (result.trusted.bits, result.trusted.errors) == (2 * 140 * 32, 0)


def test_a_burst_with_other_pilots_is_not_passed_off_as_data():
    other = clean(replace(PLAN, seed=1)).samples
    result, said = detect(clean(), samples=np.concatenate([clean().samples, other]))
    assert (result.status[:218].any(), result.status[220:].all()) == (False, True)
    assert "no usable signal" in said or "lock was lost" in said


def test_the_next_pilots_of_a_looped_waveform_settle_the_sign():
    plan = Transmission(blocks=220, train=80)
    samples = np.tile(clean(plan, replace(LINK, channel="awgn")).samples, 2)
    samples[middle_of(150, plan) :] *= np.exp(1j * np.radians(120))
    result, _ = detect(clean(), sent=np.tile(SENT, (2, 1)), samples=samples)
    assert flagged(result, BlockStatus.SIGN_UNKNOWN)[-1] == 219
    assert (result.trusted.bits > 200 * 32, result.trusted.errors) == (True, 0)


def test_a_missing_row_of_pilots_is_named_in_a_recording():
    result, said = detect(clean(), sent=None, pilots=np.delete(SENT[:80], 50, axis=0))
    assert set(range(50, 79)) <= set(flagged(result, BlockStatus.WRONG_PILOTS))
    assert "do not match the signal" in said


@pytest.mark.parametrize(
    "changes",
    [
        {"pilots": SENT[100:180]},
        {"pilots": np.delete(SENT[:80], 0, axis=0)},
        {"pilots": np.delete(SENT[:80], 60, axis=0)},
        {"samples": noise(220 * 291)},
        {"samples": np.zeros(220 * 291)},
    ],
    ids=["wrong pilots", "no first row", "a missing row", "noise", "zeros"],
)
def test_failed_training_on_a_capture(changes):
    result, said = detect(clean(CHIPS), **changes)
    assert "did not converge" in said
    assert (result.status == BlockStatus.UNTRAINED).all()


@pytest.mark.parametrize("damage", [(without, 100), (without, 8), (turned, 90), (turned, 120)])
def test_a_jump_in_a_capture_is_named_and_left(damage):
    result, said = detect(clean(CHIPS), samples=damage[0](damage[1], 150, CHIPS))
    assert "lock was lost" in said
    assert (result.status[:130].any(), result.status[150:].all()) == (False, True)
    assert (result.sent.ber > 0.1, result.trusted.errors) == (True, 0)


def test_a_tracking_detector_that_loses_lock_by_itself():
    settings = replace(LINK, algorithm="da-cg", track=True, snr_db=8)
    result, said = detect(clean(PLAN, settings), settings)
    assert result.sent.ber > 0.1
    assert "lock was lost" in said


def test_the_loss_of_a_whole_block_shows_only_against_what_was_sent():
    assert "too clean for so many errors" in detect(clean(), samples=without(873, 150))[1]
