"""A network analyser's sweep gives the paths that made it."""

import numpy as np
import pytest
from scipy.signal import find_peaks

from scfde.model.errors import InputError
from tests.model.io.channels.files import read, text, write

GHZ = np.linspace(3, 7, 201)
DELAYS_NS, GAINS = np.array([0, 3.1, 8.4]), np.array([1, 0.6, 0.4])


def response(cable_ns=0.0):
    return 0.01 * np.exp(-2j * np.pi * np.outer(GHZ, DELAYS_NS + cable_ns)) @ GAINS


def touchstone(options, frequencies, first, second):
    """Only S21 holds the channel."""
    other = np.full((len(first), 2), 0.1)
    rows = np.column_stack([frequencies, other, first, second, other, other])
    return text(f"! a sweep\n# {options} R 50", rows, " ")


S21, LATE = response(), response(46)
DB, DEGREES = 20 * np.log10(abs(S21)), np.angle(S21, deg=True)


def triangle(order, form):
    rows = np.c_[GHZ, 0 * GHZ, 0 * GHZ, S21.real, S21.imag, 0 * GHZ, 0 * GHZ]
    keywords = (
        "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n"
        f"[Two-Port Data Order] {order}\n[Number of Frequencies] 201\n[Matrix Format] {form}\n"
        "[Begin Information]\nhall 3\n[End Information]\n[Network Data]"
    )
    return text(keywords, rows, " ") + "\n[End]"


def normalised(parameter):
    """Version 1 impedances or admittances of a network that reflects strongly."""
    s = np.moveaxis([[0.5 * np.exp(-4j * np.pi * GHZ), S21], [S21, 0.4 * np.exp(9j * GHZ)]], 2, 0)
    z = (np.eye(2) + s) @ np.linalg.inv(np.eye(2) - s)
    values = (z if parameter == "Z" else np.linalg.inv(z)).reshape(-1, 4).copy().view(float)
    return text(f"# GHz {parameter} RI R 50", np.c_[GHZ, values], " ")


SWEEPS = {
    "reordered.s2p": touchstone("S RI Hz", GHZ * 1e9, S21.real, S21.imag),
    "omitted.s2p": touchstone("DB", GHZ, DB, DEGREES),
    "upper.ts": triangle("21_12", "Upper"),
    "lower.ts": triangle("21_12", "Lower"),
    "other-order.ts": triangle("12_21", "Upper"),
    "admittance.s2p": normalised("Y"),
    "impedance.s2p": normalised("Z"),
    "analyser.csv": text(
        "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)",
        np.c_[GHZ * 1e9, S21.real, S21.imag],
    )
    + "\nEND\n\n",
    "ri.s2p": touchstone("GHz S RI", GHZ, S21.real, S21.imag),
    "db.S2P": touchstone("MHz S DB", GHZ * 1e3, DB, DEGREES),
    "wrapped.s2p": touchstone("Hz S MA", GHZ * 1e9, abs(LATE), np.angle(LATE, deg=True)),
    "vna.csv": text("Freq (GHz),S11 (dB),S21 (dB),S21 (deg)", np.c_[GHZ, DB[::-1], DB, DEGREES]),
    "ctf.mat": {"f": GHZ * 1e9, "H": S21},
}


@pytest.mark.parametrize("name", SWEEPS)
def test_the_paths_of_a_sweep(tmp_path, name):
    channels, _ = read(write(tmp_path / name, SWEEPS[name]))
    (taps,) = abs(channels.taps) / abs(channels.taps).max()
    peaks, _ = find_peaks(taps, height=0.1)
    np.testing.assert_allclose((peaks - peaks[0]) / 8, DELAYS_NS, atol=1 / 16)
    np.testing.assert_allclose(taps[peaks], GAINS, rtol=0.03)
    assert "from 3 to 7 GHz under a Hann window" in channels.description


def test_another_parameter_is_read_only_on_request(tmp_path):
    path = write(tmp_path / "one.s1p", text("# GHz S RI R 50", np.c_[GHZ, S21.real, S21.imag], " "))
    with pytest.raises(InputError, match=r"no S21.*--channel-variable"):
        read(path)
    assert "'S11'" in read(path, variable="s11")[0].description


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("log.s2p", touchstone("GHz S RI", np.geomspace(3, 7, 201), DB, DB), "evenly spaced"),
        ("cut.s2p", SWEEPS["ri.s2p"][:-9], "truncated"),
        ("option.s2p", touchstone("THz S RI", GHZ, DB, DB), "holds 'thz'"),
        ("sweep.txt", SWEEPS["ri.s2p"], "end its name in .s2p"),
        ("scalar.csv", text("freq_ghz,gain_db", np.c_[GHZ, DB]), "without phases"),
        ("alone.mat", {"S21": S21}, "without its frequencies"),
    ],
    ids=range(6),
)
def test_a_sweep_that_gives_no_response(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / name, content))
