from dataclasses import replace

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector, quantize
from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Format, Formats
from scfde.fixedpoint.trainers import signals_of
from scfde.model.algorithms import algorithm_named
from scfde.model.detector import Mode, schedule
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally

every_algorithm = pytest.mark.parametrize("algorithm", HARDWARE_ALGORITHMS)
WITH_RULES = [name for name in HARDWARE_ALGORITHMS if not name.has_preamble]
every_rule = pytest.mark.parametrize("algorithm", WITH_RULES)


def generous(algorithm):
    """Formats so long that little but the algorithm is left."""
    special = {
        "input": Format(16, 12),
        "mu": Format(17, 20),
        "scale": Format(32, 26),
        "scale_operand": Format(26, 20),
        "ratio": Format(20, 20),
        "energy": Format(32, 20 if algorithm == "da-rls" else 18),
        "power": Format(24, 16),
    }
    return Formats(
        algorithm,
        {
            name: special.get(name, Format(signal.max_width if signal.is_table else 26, 18))
            for name, signal in signals_of(algorithm).items()
        },
    )


@every_rule
@pytest.mark.parametrize(("size", "spreading", "interval"), [(32, 8, 1), (16, 4, 3), (8, 1, 2)])
def test_long_words_give_the_float_detector(algorithm, size, spreading, interval):
    sizes = {"block_size": size, "spreading": spreading, "prefix": 4, "taps": 4, "users": 1}
    # Widely linear CG has only five distinct eigenvalues at 8 × 1, and later iterations
    # amplify the rounding of the first.
    sizes["iterations"] = 1 if spreading == 1 and algorithm_named(algorithm).widely_linear else 3
    settings = Settings(algorithm=algorithm, update_interval=interval, train_interval=None, **sizes)
    chips, symbols = Link(settings, 1, 0).send(150)
    modes = np.r_[[Mode.TRAIN] * 60, np.random.default_rng(0).integers(0, 3, 90)]
    fixed, golden = FixedDetector(settings, generous(algorithm)), open_detector(settings)
    soft = [each.process(chips, symbols[modes == Mode.TRAIN], modes) for each in (fixed, golden)]
    assert abs(soft[0] - soft[1]).max() < 5e-3
    assert abs(fixed.weights - golden.weights).max() < 5e-3
    assert abs(soft[1]).mean() > 0.2


@every_algorithm
def test_results_do_not_depend_on_chunks(algorithm):
    settings = Settings(algorithm=algorithm, update_interval=4, track=True)
    chips, symbols = Link(settings, 0, 0).send(60)
    whole, parts = FixedDetector(settings), FixedDetector(settings)
    pilots = symbols[: settings.preamble_frames if algorithm.has_preamble else 30]
    expected = whole.process(chips, pilots)
    cuts = [(0, 1), (1, 1), (1, 14), (14, 37), (37, 60)]
    got = [parts.process(chips[a:b], pilots[a:b]) for a, b in cuts]
    assert (np.concatenate(got) == expected).all()
    assert (whole.weight_words == parts.weight_words).all()


@every_rule
def test_it_converges_again_after_a_long_silence(algorithm):
    """In this silence, whatever is divided by λ in each block would outgrow any word."""
    settings = Settings(algorithm=algorithm)
    chips, symbols = Link(settings, 0, 0).send(1000)
    rested, fresh = FixedDetector(settings), FixedDetector(settings)
    for _ in range(20):
        assert not rested.process(np.zeros_like(chips), symbols).any()
    for detector in (rested, fresh):
        detector.process(chips[:800], symbols[:800])
    after, normal = (Tally.of(d.process(chips[800:]), symbols[800:]) for d in (rested, fresh))
    # Geared CG is in its lowest gear by then, so it learns more slowly.
    assert after.sinr_db > normal.sinr_db - 0.3


@pytest.mark.parametrize(
    ("algorithm", "size", "spreading"),
    [(name, 32, 8) for name in HARDWARE_ALGORITHMS]
    + [(name, *sizes) for name in WITH_RULES for sizes in ((8, 1), (256, 32))],
)
def test_a_trace_holds_every_cast_and_changes_nothing(algorithm, size, spreading):
    sizes = {"block_size": size, "spreading": spreading, "prefix": 2, "taps": 2}
    settings = Settings(algorithm=algorithm, users=min(spreading, 2), **sizes)
    train = settings.preamble_frames if algorithm.has_preamble else 3
    chips, symbols = Link(settings, 0, 0).send(train + 1)
    plain, traced = FixedDetector(settings), FixedDetector(settings)
    plan = schedule(settings, len(chips), symbols[:train], None)
    block = quantize(3 * chips, plain.formats), *plan
    soft, casts = plain.detect_words(*block), traced.trace(*block)
    assert (np.array([cast.words for cast in casts if cast.signal == "soft"]) == soft).all()
    assert (plain.weight_words == traced.weight_words).all()
    named = {name for name, signal in signals_of(algorithm).items() if not signal.is_table}
    assert {cast.signal for cast in casts} == named - {"input", "mu"}
    assert (np.array(FixedDetector(settings).record("soft", *block)) == soft).all()


def test_loaded_weights_detect_as_trained_ones():
    settings = Settings()
    chips, symbols = Link(settings, 0, 0).send(40)
    trained, loaded = FixedDetector(settings), FixedDetector(settings)
    trained.process(chips[:30], symbols[:30])
    loaded.load_weight_words(trained.weight_words)
    assert (loaded.process(chips[30:]) == trained.process(chips[30:])).all()
    with pytest.raises(InputError, match="must lie from"):
        loaded.load_weight_words(trained.weight_words + 2**40)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"algorithm": "sce-rls"}, "float engine only"),
        ({"block_size": 24}, "block_size to be a power of two"),
        ({"update_interval": 256}, "up to 255"),
        ({"algorithm": "da-cg", "iterations": 9}, "1 to 8 iterations"),
        ({"forgetting": 0.5}, "at least 0.75"),
        ({"delta": 1e-6}, "does not fit the format of 'scale'"),
        ({"algorithm": "da-lms", "mu_w": 1e-9}, "does not fit the format of 'mu'"),
    ],
)
def test_settings_beyond_the_hardware_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        FixedDetector(replace(Settings(), **change))


def test_products_past_a_machine_word_are_refused_by_name():
    wide = Formats.default("da-rls").replace(spectrum=Format(32, 28), tap=Format(32, 28))
    with pytest.raises(InputError, match="'estimate' is past the limit of 62 bits"):
        FixedDetector(Settings(), wide)
    with pytest.raises(InputError, match="are for da-cg, not da-rls"):
        FixedDetector(Settings(), Formats.default("da-cg"))
