"""Files as people bring them are read as what they are, or refused with a remedy that works."""

import numpy as np
import pytest

from scfde.model.errors import InputError
from scfde.model.link.channel_survey import survey
from scfde.model.settings import CHANNELS, Settings
from tests.model.io.channels.files import (
    assert_same,
    decaying,
    exact_spread_ns,
    following_hints,
    hints,
    is_same,
    on_taps,
    read,
    spread_ns,
    text,
    write,
)
from tests.model.io.tables.matlab_files import append_string

NS, DB = np.array([0.0, 2, 5, 9]), np.array([0.0, -3, -9, -20])
LINEAR = 10 ** (DB / 20)
PROFILE = on_taps(NS, LINEAR)
GAINS = LINEAR * np.exp(1j * np.array([0.3, 2, -2.5, 1]))
PATHS = on_taps(NS, GAINS)
H, MANY = decaying(1, 100)[0], decaying(8, 160)
PARTS = np.c_[H.real, H.imag]
FLAT = np.exp(2j * np.pi * np.random.default_rng(3).random((30, 5)))
ALPHABETIC = sorted(f"CIR{n}" for n in range(160))
TWO = [on_taps([0, 2, 7], [1, 0.5, 0]), on_taps([0, 7], [1, 0.25])]


def table(heading, *columns):
    return text(heading, np.column_stack(columns))


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


@pytest.mark.parametrize(
    "heading",
    [
        *(f"delay_ns,{name}" for name in ("power_db", "Power (dBFS)", "Level [dBc]", "P/dBW")),
        *(f"DELAYNS,{name}" for name in ("mag dBV", "gaindB", "PowerdBm", "20log10|h|", "dBµV")),
        "Verzögerung (ns),Leistung (dB)",
        "Viive (ns),Teho (dB)",
        "Tap delay in ns,Average power in dB",
        "# delay_ns,power_db",
    ],
)
def test_a_profile_in_db(tmp_path, heading):
    channels, said = read(write(tmp_path / "p.csv", table(heading, NS, DB)))
    assert_same(channels, PROFILE)
    assert (spread_ns(channels), said) == (pytest.approx(1.59, abs=0.005), "")


CLEAR = {
    "column.npy": (H[:, None], H),
    "row.npy": (H, H),
    "strengths.npy": (w := decaying(6, 40) * np.c_[[0.05, 0.02, 1, 0.03, 0.01, 0.06]], w),
    "attenuation.csv": (table("delay_ns,attenuation_db", NS, -DB), PROFILE),
    "loss.csv": (table("delay_us,PathLoss (dB)", NS / 1e3, 80 - DB), PROFILE),
    "squared.csv": (table("delay_ns,|h|^2", NS, LINEAR**2), PROFILE),
    "spaces.txt": (text("Delay (ps)  Power (dB)", np.c_[1e3 * NS, DB], " "), PROFILE),
    "words.txt": (text("Path delay ps   Path gain dB", np.c_[1e3 * NS, DB], " "), PROFILE),
    "savetxt.txt": (text("# im re", PARTS[:, ::-1], " "), H),
    "precursor.csv": (
        table("delay_ns,h", [-2, -1, 0], [1, 0.5, 1]),
        on_taps([0, 1, 2], [1, 0.5, 1]),
    ),
    "sparse.csv": (table("tap,re,im", 8 * NS, GAINS.real, GAINS.imag), PATHS),
    "function.csv": (table("t (ns),h(t)", NS, GAINS), PATHS),
    "across.csv": (text(",".join(f"tap{n}" for n in range(160)), MANY), MANY),
    "sorted.csv": (text(",".join(ALPHABETIC), MANY[:, [int(n[3:]) for n in ALPHABETIC]]), MANY),
    "rows.tsv": (
        "power_db 1\t0\t-20\t-40\npower_db 2\t-20\t0\t-40",
        [[1, 0.1, 0.01], [0.1, 1, 0.01]],
    ),
    "labelled.csv": ("realization,delay_ns,gain\nA,0,1\nA,2,.5\nB,0,1\nB,7,.25", TWO),
    "accents.csv": ("run,delay_ns,gain\nCafé,0,1\ncafe\u0301.,2,.5\nB,0,1\nB,7,.25", TWO),
    "merged.csv": ("Position,delay_ns,gain\nhall,0,1\n,2,.5\nlab,0,1\n,7,.25", TWO),
    "nested.csv": ("run,link,delay_ns,gain\n1,1,0,1\n1,2,0,1\n1,1,2,.5\n1,2,7,.25", TWO),
    "padded.csv": (table("tau,h", [*NS / 1e9, -1, -1], [*GAINS, 0, 0]), PATHS),
    "matlab.mat": ({"PathDelays": NS / 1e9, "AveragePathGains": DB}, PROFILE),
    "delays.npz": ({"h": LINEAR, "delays": NS / 1e9, "note": "text"}, PROFILE),
    "parts.npz": ({"h_re": MANY.real, "h_im": MANY.imag}, MANY),
    "struct.mat": ({"data": {"cir": GAINS, "delay_ns": NS}}, PATHS),
    "v73.mat": ({"runs": ({"h": MANY[0]}, {"h": MANY[1]}), "fs": 8e9}, MANY[:2]),
    "cells.mat": ({"h": cells([1, 0.5], [1, 0.25]), "tau": cells([0, 2e-9], [0, 7e-9])}, TWO),
    "zero-phases.csv": (table("delay_ns,gain,phase", NS, LINEAR, 0 * NS), PROFILE),
    "uint16.mat": ({"h": np.uint16([60000, 30000, 100])}, [60000, 30000, 100]),
}


@pytest.mark.parametrize("name", CLEAR)
def test_a_clear_file_is_read_without_a_warning(tmp_path, name):
    content, wanted = CLEAR[name]
    channels, said = read(write(tmp_path / name, content))
    assert_same(channels, wanted)
    assert said == ""


SNAPSHOTS = GAINS[:, None] * [1, 1j, -1]
BY_SNAPSHOT = [PATHS, 1j * PATHS, -PATHS]
SECONDS = (NS[:, None] + [20, 20.02, 20.04]) / 1e9
SMALL = np.array([0.0, 3, -5, 1])
# The content, what the refusal shows of it, the first hint to follow, and the channel.
DOUBTFUL = {
    "re-im.npy": (PARTS, "2 columns have no names", {"columns": "re,im"}, H),
    "re-im.csv": (PARTS, "2 columns have no names", {"columns": "re,im"}, H),
    "writetable.csv": (
        table("Var1,Var2,Var3", NS / 1e9, GAINS.real, GAINS.imag),
        "3 columns have no names",
        {"columns": "delay,re,im"},
        PATHS,
    ),
    "flat.npy": (FLAT, "either its rows or its columns", {"axis": "columns"}, FLAT.T),
    "cube.npy": (MANY.reshape(2, 4, -1), "2 × 4 × 160", {"axis": "rows"}, MANY),
    "paths.npy": (np.c_[NS, LINEAR], "start with 0, 1", {"columns": "delay,gain"}, PROFILE),
    "late.npy": (np.c_[NS + 20, GAINS], "no names", {"columns": "delay,h"}, PATHS),
    "negative.csv": (table("delay_ns,power", NS, DB), "0, -3, -9, -20", {"units": "db"}, PROFILE),
    "dbm.csv": (table("delay_ns,power", NS, DB + 30), "30, 27, 21", {"units": "db"}, PROFILE),
    "gain-in-db.csv": (
        table("delay_ns,gain", NS, [3, 0, -3, -5]),
        "3, 0, -3, -5. has no unit",
        {"units": "db"},
        on_taps(NS, 10 ** (np.array([3, 0, -3, -5]) / 20)),
    ),
    "volts.csv": (
        table("delay_ns,gain", NS, 9 * LINEAR),
        "no unit",
        {"units": "amplitude"},
        PROFILE,
    ),
    "gains.mat": ({"tau": NS / 1e9, "h": DB - 60}, "no unit", {"units": "db"}, PROFILE),
    "degrees.csv": (
        table("delay_ns,gain,phase", NS, LINEAR, SMALL),
        "'phase' .0, 3, -5, 1. has no unit",
        {"units": "deg"},
        on_taps(NS, LINEAR * np.exp(1j * np.radians(SMALL))),
    ),
    "micro.csv": (table("delay,h", NS / 1e3, GAINS), "0, 0.002, 0.005", {"units": "us"}, PATHS),
    "no-units.csv": (
        table("delay,gain,phase", NS, DB, np.angle(GAINS, True)),
        "no unit",
        {"units": "db"},
        PATHS,
    ),
    "time.mat": ({"h": H, "t": np.arange(100) / 8, "ts": 1 / 8}, "'t'", {"units": "ns"}, H),
    "unit.csv": (table("delay (ft),h", NS, GAINS), "ft.* no unit", {"units": "ns"}, PATHS),
    "scale.csv": (
        table("delay_ns,gain_np", NS, GAINS.real),
        "gain_np.* no unit",
        {"units": "amplitude"},
        PATHS.real,
    ),
    "factor.csv": (table("delay_ns,loss", NS, -DB), "may be a loss", {"units": "db"}, PROFILE),
    "sign.csv": (
        table("delay_ns,loss_db", NS, DB),
        "levels or losses",
        {"columns": "loss_db=power_db"},
        PROFILE,
    ),
    "foreign.csv": (
        table("viive,power_db", NS, DB),
        "may hold the delays",
        {"columns": "viive=delay_ns"},
        PROFILE,
    ),
    "teho.csv": (table("delay_ns,teho", NS, LINEAR**2), "'teho'", {"variable": "teho"}, PROFILE),
    "r-and-i.csv": (text("CIR_R,CIR_I", PARTS), "'CIR_R'", {"columns": "re,im"}, H),
    "scope.csv": (text("CH1,CH2", PARTS), "'CH1' to 'CH2'", {"columns": "re,im"}, H),
    "half.npz": ({"x": H.real, "im": H.imag}, "one part", {"columns": "x=re,im=im"}, H),
    "polar.csv": (
        np.c_[NS, LINEAR, np.angle(GAINS, True)],
        "3 columns have no names",
        {"columns": "delay,magnitude,phase"},
        PATHS,
    ),
    "angles.csv": (
        table("delay_ns,gain,angle_deg,phase_rad", NS, LINEAR, 9 * NS, np.angle(GAINS)),
        "could be the phase",
        {"columns": "angle_deg=skip"},
        PATHS,
    ),
    "room.csv": (
        "room,delay_ns,gain\nA,10,1\nA,12,.5\nB,11,1\nB,18,.25",
        "start again where 'room' changes",
        {"columns": "room=realization"},
        TWO,
    ),
    "two.npz": ({"near": H, "far": MANY}, r"'far' \(8 × 160", {"variable": "far"}, MANY),
    "two.mat": ({"a": {"h": H}, "b": {"h": MANY}}, "'a.h'.*'b.h'", {"variable": "b.h"}, MANY),
    "case.mat": ({"H": np.fft.fft(H), "h": H}, "'H'.*'h'", {"variable": "h"}, H),
    "squeezed.mat": (
        {"coeff": SNAPSHOTS, "delay": SECONDS},
        "4 × 3",
        {"axis": "columns"},
        BY_SNAPSHOT,
    ),
    "renamed.mat": (
        {"h": SNAPSHOTS[None, None], "tau": SECONDS},
        "1 × 1 × 4 × 3",
        {"columns": "h=coeff,tau=delay"},
        BY_SNAPSHOT,
    ),
    "rate.npz": ({"h": H, "fs": 8}, r"'fs' \(8\)", {"units": "ghz"}, H),
    "rates.npz": ({"h": H, "fs": 8e9, "ts": 1e-9}, "different", {"columns": "ts=skip"}, H),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_file_is_refused_and_its_hints_lead_to_the_channel(tmp_path, name):
    content, found, hint, wanted = DOUBTFUL[name]
    path = write(tmp_path / name, content)
    with pytest.raises(InputError, match=found) as refusal:
        read(path)
    assert hint in hints(refusal.value)
    assert any(is_same(channels, wanted) for channels in following_hints(path, **hint))


@pytest.mark.parametrize(
    "content",
    [
        {"coeff": SNAPSHOTS[None, None], "delay": SECONDS},
        {"coeff": SNAPSHOTS[None, None], "delay": SECONDS[None, None]},
        {"coeff": SNAPSHOTS.T[None], "delay": SECONDS[:, :1]},  # three antennas, one snapshot
        {
            "channel_00001_Coeffs": SNAPSHOTS[None, None, :, :2],
            "channel_00001_Delays": SECONDS[:, :2],
            "channel_00001_rx_position": np.ones((3, 2)) / 3,
            "channel_00002_Coeffs": SNAPSHOTS[None, None, :, 2],
            "channel_00002_Delays": SECONDS[:, 2:],
        },
    ],
    ids=range(4),
)
def test_quadriga_gives_a_response_for_each_antenna_and_snapshot(tmp_path, content):
    assert_same(read(write(tmp_path / "q.mat", content))[0], BY_SNAPSHOT)


@pytest.mark.parametrize("heading", ["timestamp", "time", ""])
@pytest.mark.parametrize(
    "stamp", ["2026-03-01T10:00:{:02}", "2026-03-01 10:00:{:02}", "17723{:05}"]
)
def test_a_dump_with_the_time_of_each_row(tmp_path, heading, stamp):
    lines = text(",".join(f"cir_{n}" for n in range(160)), abs(MANY)).splitlines()
    first = [heading, *map(stamp.format, range(len(MANY)))]
    content = "\n".join(map(",".join, zip(first, lines, strict=True)))
    assert_same(read(write(tmp_path / "dump.csv", content))[0], abs(MANY))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("delay_ns,gain\n0,1\n2,.5\n\n0,1\n7,.25", "start again from 0"),
        ("run,delay_ns,gain\nA,0,1\nA,2,.5\nTotal,2,1.5", "headed 'Total'"),
        ("run,delay_ns,gain\nA,,1\nA,2,.5\nB,0,1\nB,7,1", "line 2, column 2"),
        ("delay_ns,gain,phase\n0,1,\n2,.5,", "'phase' holds no numbers"),
        ("run,viive,h\n1,0,1\n1,2.5,.5\n2,0,1\n2,7,.2", "'viive' may hold the delays"),
        ("delay (10 ns),gain\n0,1\n2,.5", "no unit that scfde knows"),
        (text("0,1", PARTS), "only number the columns"),
        ("tap0,tap1,tap9\n1,.5,.2\n1,.4,.1", "not numbered one by one"),
    ],
    ids=range(8),
)
def test_a_table_that_must_be_mended(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / "c.csv", content))


@pytest.mark.parametrize("name", ["m.npy", "m.npz", "m.mat", "v73.mat", "m.csv"])
def test_taps_by_channels_in_every_format(tmp_path, name):
    content = MANY.T if name.endswith(("npy", "csv")) else {"h": MANY.T}
    channels, said = read(write(tmp_path / name, content))
    assert_same(channels, MANY)
    assert "each of the 8 columns" in said


@pytest.mark.parametrize("model", [*CHANNELS, "short.npy"])
@pytest.mark.parametrize("count", [2, 30])
def test_a_file_that_scfde_wrote_keeps_its_meaning(tmp_path, model, count):
    model = model if model in CHANNELS else str(write(tmp_path / model, FLAT[:2]))
    survey(Settings(channel=model), count).save(path := tmp_path / "saved.npy")
    channels, said = read(path)
    assert len(channels.taps) == count
    assert "column" not in said


TIMES = 0.5 * np.arange(100)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.mat", {"h": H[:, None], "t_ns": TIMES, "ts_ns": 0.5}),
        ("t.npz", {"h": H, "t": TIMES / 1e9, "fs": 2e9}),
        ("ts.npz", {"h": H, "Ts": 0.5e-9}),
        ("fs.npz", {"h": H, "fs": 2e9}),
        ("v73.mat", {"cir": H, "setup": {"SampleRate": 2e9}}),
        ("remark.csv", text("Sample rate,2,GHz\nre,im", PARTS)),
        ("comment.csv", text("# dt = 500 ps", H[:, None])),
        ("column.csv", table("re,im,fs", PARTS, np.full(100, 2e9))),
    ],
    ids=range(8),
)
def test_a_file_gives_its_own_rate(tmp_path, name, content):
    channels, said = read(write(tmp_path / name, content))
    assert_same(channels, read(write(tmp_path / "plain.npy", H), rate=2e9)[0].taps)
    assert spread_ns(channels) == pytest.approx(exact_spread_ns(TIMES, H), rel=0.03)
    assert "not used" not in said


def test_a_ray_tracer_gives_a_response_for_each_antenna_of_each_link(tmp_path):
    a, tau = np.zeros((1, 2, 2, 1, 1, 6, 1), np.complex64), np.full((1, 2, 1, 6), -1.0)
    a[0, 0, :, 0, 0, :4, 0], tau[0, 0, 0, :4] = [GAINS, 1j * GAINS], NS / 1e9 + 3e-8
    channels, said = read(write(tmp_path / "rays.npz", {"a": a, "tau": tau}))
    assert_same(channels, [PATHS, 1j * PATHS])
    assert "2 of 4 links have no path" in said


@pytest.mark.parametrize("count", [5, 100])
@pytest.mark.parametrize("form", ["mat", "3a", "4a"])
def test_what_the_ieee_programs_save(tmp_path, form, count):
    random = np.random.default_rng(count)
    live = np.arange(40)[:, None] < (paths := random.integers(25, 41, count))
    times = live * (np.cumsum(random.integers(1, 6, live.shape), axis=0) / 8)
    gains = live * decaying(count, 40).T
    gains = gains.real if form == "3a" else gains
    if form == "mat":
        content = {"ts": 0.167, "h_ct": gains, "t_ct": times, "np": paths, "num_channels": count}
    else:
        parts = [times, gains] if form == "3a" else [times, abs(gains), np.angle(gains)]
        content = np.stack(parts, axis=2).reshape(40, -1)
    channels, said = read(write(tmp_path / ("cm.mat" if form == "mat" else "cm.csv"), content))
    wanted = np.zeros((count, 201), complex)
    for row, t, h, n in zip(wanted, times.T, gains.T, paths, strict=True):
        row[np.rint(8 * (t[:n] - t[0])).astype(int)] = h[:n]
    assert_same(channels, wanted)
    assert "in ns" in channels.description
    assert ("'ts', 'np', 'num_channels'" in said) == (form == "mat")


def test_diagnostics_before_the_taps_are_named_and_left_out(tmp_path):
    taps, names = abs(decaying(12, 64)), ["NLOS", "FP_AMP1", "FP_AMP2", "CIR_PWR", "CH"]
    facts = np.random.default_rng(0).integers(1, 12000, (12, 5))
    heading = ",".join([*names, *(f"CIR{n}" for n in range(64))])
    channels, said = read(write(tmp_path / "d.csv", table(heading, facts, taps)), rate=998.4e6)
    assert_same(channels, read(write(tmp_path / "plain.npy", taps), rate=998.4e6)[0].taps)
    assert [word for word in names if word not in said] == []


def test_two_real_rows_are_two_responses_unless_they_are_named(tmp_path):
    channels, said = read(path := write(tmp_path / "two.npy", PARTS.T))
    assert_same(channels, PARTS.T)
    assert ("--channel-columns re,im" in channels.description, said) == (True, "")
    assert_same(read(path, columns=["re", "im"])[0], H)


def test_the_other_variables_of_a_workspace_are_named_and_left_out(tmp_path):
    content = {"h": H, "n": np.arange(7), "rx_power": [-60, -61], "i": 3}
    channels, said = read(write(tmp_path / "all.mat", content))
    assert_same(channels, H)
    assert "not used: 'rx_power', 'i'" in said


def test_options_as_text_read_as_on_the_command_line(tmp_path):
    assert_same(read(write(tmp_path / "a.csv", text("R,I", PARTS)), columns="re,im")[0], H)
    path = write(tmp_path / "b.csv", table("delay,gain", 1e3 * NS, DB))
    assert_same(read(path, units="ps,db")[0], PROFILE)


def test_an_object_beside_the_taps_does_no_harm(tmp_path):
    append_string(path := write(tmp_path / "h.mat", {"h": H}))
    assert_same(read(path)[0], H)


@pytest.mark.parametrize("options", [{"units": "deg"}, {"axis": "rows"}, {"rate": 1e9}])
def test_an_option_without_effect_is_named(tmp_path, options):
    _, said = read(write(tmp_path / "p.csv", table("delay_ns,h", NS, GAINS)), **options)
    assert f"--channel-{next(iter(options))}" in said


@pytest.mark.parametrize(
    "options", [{"variable": "g"}, {"columns": "g=h"}, {"columns": ["a", "b", "c"]}]
)
def test_an_option_that_does_not_fit_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=f"--channel-{next(iter(options))}"):
        read(write(tmp_path / "p.csv", table("delay_ns,h", NS, GAINS)), **options)
