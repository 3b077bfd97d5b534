"""Channel files give the link the response that they describe."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.io.channels import read_channels
from scfde.model.link import Link
from scfde.model.link.pulse import raised_cosine
from scfde.model.link.source import channel_count, impulse_response
from scfde.model.settings import Settings

DATA = Path(__file__).resolve().parents[5] / "shared" / "data"
DELAYS_NS = np.array([20.0, 20.21, 21.93, 26.4])
GAINS = np.array([1, -0.5 + 0.5j, 0.25j, -0.4])
DECAY = np.exp(-np.arange(40) / 6)
TAPS = DECAY * (np.random.default_rng(0).normal(size=(12, 40, 2)) @ [1, 1j])


def shared(name):
    if not (DATA / name).is_file():
        pytest.skip(f"the reference data {name} is absent")
    return DATA / name


def chip_taps(path, **settings):
    return Link(Settings(channel=str(path), **settings)).channel.chip_taps()[0]


def exact(delays_ns, gains):
    taps = raised_cosine(np.arange(34)[:, None] - (delays_ns - delays_ns[0]) / 0.375, 0.5) @ gains
    return taps / np.linalg.norm(taps)


def saved(tmp_path, header, rows):
    path = tmp_path / "channel.csv"
    cells = [[f"{v.real:.9g}" if not v.imag else f"{v:.9g}" for v in row] for row in np.array(rows)]
    path.write_text("\n".join([header, *map(",".join, cells)]).replace("j", "i"))
    return path


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("delay_ns,re,im", [DELAYS_NS, GAINS.real, GAINS.imag]),
        ("Imag,Real,Tau (ps)", [GAINS.imag, GAINS.real, DELAYS_NS * 1e3]),
        ("Path,Delay [µs],Gain", [np.arange(4), DELAYS_NS / 1e3, GAINS]),
        (
            "delay,gain_db,phase_deg",
            [DELAYS_NS / 1e9, 20 * np.log10(abs(GAINS)), np.angle(GAINS, True)],
        ),
        ("delayNs,Power (W),PhaseRad", [DELAYS_NS, abs(GAINS) ** 2, np.angle(GAINS)]),
        ("", [DELAYS_NS / 1e9, GAINS]),
        ("", np.transpose([DELAYS_NS / 1e9, GAINS])),
    ],
    ids=range(7),
)
def test_paths_between_the_taps_keep_their_response(tmp_path, header, columns):
    path = saved(tmp_path, header, np.transpose(columns))
    np.testing.assert_allclose(chip_taps(path), exact(DELAYS_NS, GAINS), atol=1e-3)


def test_paths_in_labelled_rows_and_in_matlab(tmp_path):
    rows = {"delay_ns": DELAYS_NS, "re": GAINS.real, "im": GAINS.imag}
    text = "\n".join(";".join([name, *map(str, row)]) for name, row in rows.items())
    (tmp_path / "rows.csv").write_text(text)
    savemat(tmp_path / "paths.mat", {"PathDelays": DELAYS_NS / 1e9, "PathGains": GAINS})
    for name in ("rows.csv", "paths.mat"):
        np.testing.assert_allclose(chip_taps(tmp_path / name), exact(DELAYS_NS, GAINS), atol=1e-3)


def test_a_column_of_realisations_splits_the_paths(tmp_path):
    rows = [[1, 0, 1, 0], [1, 0.25, 0, 2], [2, 5, 3, 0]]
    read = read_channels(saved(tmp_path, "Realisation,delay_ns,re,im", rows))
    np.testing.assert_allclose(read.taps, [[1, 0, 2j], [3, 0, 0]])


@pytest.mark.parametrize("rate", [8e9 / 3, 5e9, 8e9, 25e9])
def test_taps_at_any_rate(tmp_path, rate):
    taps = np.pad(TAPS[0, :24] + np.eye(24)[0], (50, 0))
    np.save(path := tmp_path / "taps.npy", taps)
    wanted = exact(np.arange(24) * 1e9 / rate, taps[50:])
    np.testing.assert_allclose(chip_taps(path, channel_rate=rate), wanted, atol=1e-3)


def test_rows_against_columns(tmp_path):
    np.testing.assert_allclose(read_channels(saved(tmp_path, "", TAPS)).taps, TAPS, rtol=1e-6)
    names = ",".join(f"h{n}" for n in range(len(TAPS)))
    np.testing.assert_allclose(read_channels(saved(tmp_path, names, TAPS.T)).taps, TAPS, rtol=1e-6)
    savemat(tmp_path / "h.mat", {"h": TAPS.T})
    for path in (saved(tmp_path, "", TAPS.T), tmp_path / "h.mat"):
        with pytest.warns(ScfdeWarning, match="each of the 12 columns"):
            np.testing.assert_allclose(read_channels(path).taps, TAPS, rtol=1e-6)


def test_each_response_is_aligned_to_its_first_path_through_noise(tmp_path):
    taps = np.random.default_rng(1).normal(size=(3, 400, 2)) @ [0.04, 0.04j]
    for row, first in zip(taps, (100, 217, 300), strict=True):
        row[[first, first + 9]] = 0.4, 1  # The first path is not the strongest.
    np.save(path := tmp_path / "late.npy", taps)
    np.testing.assert_array_equal(read_channels(path).taps[:, [0, 9]], [[0.4, 1]] * 3)


@pytest.mark.parametrize("model", ["cm2", "cm4", "cm8"])
def test_weak_early_paths_are_not_taken_for_noise(tmp_path, model):
    for realization in range(20):
        taps = impulse_response(Settings(channel=model), 0, realization).taps
        np.save(path := tmp_path / "one.npy", taps)
        kept = np.linalg.norm(read_channels(path).taps) / np.linalg.norm(taps)
        assert kept**2 > 0.99


@pytest.mark.parametrize(
    ("header", "is_profile"),
    [
        *((f"delay_ns,{name}", True) for name in ("power", "gain_db", "loss_db", "magnitude")),
        ("tap0,tap1", True),
        ("delay_ns,gain", False),
        ("delay_ns,h", False),
        ("power,phase_deg", False),
    ],
)
def test_powers_without_phases_are_a_model(tmp_path, header, is_profile):
    settings = Settings(channel=str(saved(tmp_path, header, [[0.5, 1], [1, 0.5]])))
    assert channel_count(settings) == (None if is_profile else 1)


@pytest.mark.filterwarnings("ignore:.*narrower in bandwidth")
@pytest.mark.parametrize("delays_ns", [DELAYS_NS, np.arange(40) / 8, np.arange(40.0)], ids=range(3))
def test_each_draw_of_a_profile_has_phases_of_its_own(tmp_path, delays_ns):
    levels = -np.linspace(0, 9, len(delays_ns))
    settings = Settings(channel=str(saved(tmp_path, "delay_ns,power_db", np.c_[delays_ns, levels])))
    draws = np.array([impulse_response(settings, 1, draw).taps for draw in range(400)])
    np.testing.assert_array_equal(impulse_response(settings, 1, 7).taps, draws[7])
    assert not np.allclose(impulse_response(settings, 2, 7).taps, draws[7])
    # Independent phases add the paths' powers at any frequency. Five deviations are 25 %.
    at_carrier = np.mean(abs(draws.sum(axis=1)) ** 2)
    in_phase = abs(read_channels(settings.channel).taps.sum()) ** 2
    gains = 10 ** (levels / 20)
    assert at_carrier / in_phase == pytest.approx(gains @ gains / gains.sum() ** 2, rel=0.25)


def test_the_first_draws_stand_for_all_of_a_long_file_of_profiles(tmp_path):
    rows = [[run, ns, 1] for run in range(400) for ns in (0, 1 + run // 200)]
    settings = Settings(channel=str(saved(tmp_path, "run,delay_ns,power", rows)))
    late = [len(impulse_response(settings, 0, draw).taps) > 9 for draw in range(400)]
    assert sum(late) == 200
    assert sum(late[:100]) == pytest.approx(50, abs=20)


def test_a_narrow_measurement_is_interpolated_and_named(tmp_path):
    def pulse(ns):
        return np.exp(-((ns - 30.3) ** 2) / 4)

    path = saved(tmp_path, "time_ns,amplitude", [[ns, pulse(ns)] for ns in range(64)])
    with pytest.warns(ScfdeWarning, match="0.4. GHz wide, narrower in bandwidth"):
        taps = read_channels(path).taps[0]
    np.testing.assert_allclose(taps, pulse(27 + np.arange(len(taps)) / 8), atol=2e-3)


@pytest.mark.parametrize(
    ("header", "rows", "said"),
    [
        ("", [[0, 1], [2, 0.5], [3, 0.1]], "2 columns have no names"),
        ("", [[0, 1, 0], [1, 0.5, 0], [2, 0.1, 1], [3, 0, 1]], "3 columns have no names"),
        ("", np.full((30, 5), 1j), "either its rows or its columns"),
        ("a,b", [[0.5, 1], [2, 0.5]], "where the gains are"),
        ("freq_ghz,re,im", [[3, 1, 0], [4, 1, 0]], "frequency response"),
        ("delay_s,re,im", [[0, 1, 0], [2, 1, 0]], "past the limit"),
        ("re,im", [[0, 0], [0, 0]], "all zeros"),
    ],
    ids=range(7),
)
def test_doubtful_tables(tmp_path, header, rows, said):
    with pytest.raises(InputError, match=said):
        read_channels(saved(tmp_path, header, rows))


def test_a_truncated_matlab_file_is_named(tmp_path):
    savemat(path := tmp_path / "h.mat", {"h": TAPS})
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"h\.mat is truncated"):
        read_channels(path)


def test_realisations_wrap_round_and_a_changed_file_is_read_again(tmp_path):
    np.save(path := tmp_path / "taps.npy", TAPS)
    settings = Settings(channel=str(path))
    np.testing.assert_array_equal(impulse_response(settings, 0, 13).taps, TAPS[1])
    np.save(path, TAPS[:5])
    assert channel_count(settings) == 5


def test_the_reference_channels_are_left_as_they_are():
    path = shared("cm2-8ghz.npy")
    np.testing.assert_array_equal(read_channels(path).taps, np.load(path))


def log(length=64, taps=64):
    record = "".join(f"{900 * (tap == 31)}, -3\r\n" for tap in range(taps))
    good = f"RX OK WInd(0020), HLP(0030.5000), PSC(0429)\r\nAccum Len {length}\r\n{record}"
    return (
        f"Mode: 2\r\n\r\n{good}\r\ntxdly 1\r\nRX E\0 WInd(0020)\r\nAccum Len {length}\r\n{record}"
    )


def test_a_decaranging_log_is_aligned_to_its_own_first_path(tmp_path):
    (path := tmp_path / "run.log").write_text(log())
    with pytest.warns(ScfdeWarning) as said:
        taps = read_channels(path).taps
    assert "1 of 2 records have no first-path index" in str(said[0].message)
    assert np.argmax(abs(taps), axis=1).tolist() == [4, 8]


@pytest.mark.parametrize(
    ("content", "said"), [(log(taps=40), "truncated"), (log(10**12), "limit")], ids="ab"
)
def test_a_damaged_log(tmp_path, content, said):
    (path := tmp_path / "run.log").write_text(content)
    with pytest.raises(InputError, match=said):
        read_channels(path)


def test_the_apartment_log():
    with pytest.warns(ScfdeWarning) as said:
        read = read_channels(shared("decaranging-apartment.log"))
    assert len(read.taps) == 133
    messages = " ".join(str(warning.message) for warning in said)
    for fact in ("25 of 133", "from the noise", "narrower in bandwidth"):
        assert fact in messages
    assert np.median(np.argmax(abs(read.taps), axis=1)) < 24  # within 3 ns of the first path
