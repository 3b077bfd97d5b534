"""No command destroys a file of the user's, or leaves its own half done."""

import errno
import json
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from scfde.model.errors import CheckError
from scfde.model.io.ownership import COPIES, LEDGER
from scfde.scripts.commands import doctor, verify
from scfde.studies.io.documents import document, save_document
from scfde.studies.plots import style

pytestmark = pytest.mark.usefixtures("blank_figures")

SCFDE = [sys.executable, "-c", "import sys, scfde.scripts.main as m; sys.exit(m.main())"]
BER = "ber --workers=1 --snr=4 --realizations=2 --train=9 --test=5"
CAPTURE = "transmit --out rx.npz --blocks 60 --train 50"
TAPS = np.array([[1, 0.5j, 0.2, 0.1]])


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "transmit --channel c.npy --out c.npy",
        "transmit --channel c.npy --out x.npy --sent c.npy",
        "transmit --set channel=c.npy --out x.npy --pilots ./c.npy",
        "transmit --config c.toml --out c.npy",
        "transmit --channel link.npy --out c.npy",
        "channel --channel c.npy --out hard.npy",
        "wordlength --config c.toml --out c.toml",
        "ber --channel ber.csv --out .",
    ],
)
def test_an_output_never_replaces_an_input(shell, line):
    np.save("c.npy", TAPS)
    Path("link.npy").symlink_to("c.npy")
    Path("hard.npy").hardlink_to("c.npy")
    Path("c.toml").write_text('channel = "c.npy"')
    Path("ber.csv").write_text("1\n0.5\n")
    before = contents()
    status, _, err = shell(line)
    assert (status, "would overwrite the input" in err, contents()) == (2, True, before)


@pytest.mark.parametrize("kind", ["read-only file", "link", "pipe"])
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("transmit --blocks 5 --out x.sigmf-meta", "x.sigmf-data"),
        ("detect rx.npz --out x.npz", "x.npz"),
        ("channel --realizations 1 --out x.npy", "x.npy"),
        (f"{BER} --out .", "ber.png"),
        ("soak --out .", "da-rls.json"),
        ("sim --simulator icarus --algorithm da-lms --waves --out .", "da-lms-icarus.vcd"),
        ("synth --no-route --update-interval 1 --out .", "da-rls-ecp5.json"),
    ],
)
def test_only_a_plain_writable_file_is_replaced(shell, line, name, kind):
    path = Path(name)
    if kind == "pipe":
        os.mkfifo(path)
    elif kind == "link":
        path.symlink_to("elsewhere")
    else:
        path.touch(0o444)
    before = path.lstat().st_ino
    status, _, err = shell(line)
    assert (status, f"would overwrite the {kind} {name}" in err) == (2, True)
    assert (path.lstat().st_ino, list(Path().iterdir())) == (before, [path])


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("detect rx.npz --out take.npz", "take.json"),
        ("channel --realizations 1 --out take.npy", "take.png"),
    ],
)
def test_a_file_beside_the_output_is_replaced_only_if_the_command_wrote_it(shell, line, name):
    assert [shell(each)[0] for each in (CAPTURE, line, line)] == [0, 0, 0]
    Path(name).write_text('{"antenna": "horn"}')
    before = contents()
    status, _, err = shell(line)
    assert (status, name in err, contents()) == (2, True, before)


def test_a_full_disk_keeps_the_earlier_results_whole(shell, monkeypatch):
    def fill(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    shell(BER)
    before = {path: text for path, text in contents().items() if path.stem != "checkpoints"}
    monkeypatch.setattr(style.Figure, "savefig", fill)
    status, _, err = shell(f"{BER} --seed 1")
    assert (status, "ber.png'; free some space" in err) == (2, True)
    assert {p: text for p, text in contents().items() if p.stem != "checkpoints"} == before


@pytest.mark.parametrize("ending", ["| head -0", ">&- 2>&-"])
def test_a_study_finishes_without_a_reader(tmp_path, ending):
    line = ["bash", "-o", "pipefail", "-c", f'"$@" {BER} --out . {ending}', "-", *SCFDE]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Error" in done.stderr) == (0, False), done.stderr
    assert json.loads((tmp_path / "ber.json").read_text())["records"][0]["bits"] == 320
    assert (tmp_path / "ber.png").exists()


def test_sigterm_leaves_no_scratch_file(tmp_path):
    line = [*SCFDE, "transmit", "--blocks=200000", "--out=long.sigmf-meta"]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while not any(p.is_file() for p in tmp_path.rglob("*")) and process.poll() is None:
            time.sleep(0.01)
        process.terminate()
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert (process.returncode, list(tmp_path.iterdir())) == (128 + signal.SIGTERM, [])


STOPPED_IN_A_FINALIZER = """
import signal, sys, time
from scfde.scripts import main

class Garbage:
    def __del__(self):
        signal.raise_signal(int(sys.argv[1]))

class HalfBuilt:
    def __init__(self):
        self.cycle = self
        time.sleep(20)
        self.handle = None

    def __del__(self):
        del self.handle

def work():
    Garbage()
    HalfBuilt()

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
main.cli.get_command(None, "doctor").callback = lambda **_: work()
sys.exit(main.main(["doctor"]))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_lands_in_a_finalizer_still_stops_the_command_quietly(number):
    line = [sys.executable, "-c", STOPPED_IN_A_FINALIZER, str(number.value)]
    done = subprocess.run(line, capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (128 + number, "scfde: stopped: interrupted")


def test_an_error_that_a_signal_causes_counts_as_that_signal(shell, monkeypatch):
    def compile_a_kernel(**_):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise RuntimeError("no compiled object yet") from None

    monkeypatch.setattr(doctor.command, "callback", compile_a_kernel)
    assert shell("doctor")[::2] == (128 + signal.SIGTERM, "scfde: stopped: interrupted\n")


def test_file_names_need_not_be_utf8(shell, monkeypatch):
    # A worker of xdist dies if the log that pytest captures at the root holds such a name.
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    name = os.fsdecode(b"m\xe4ss")
    np.save(f"{name}.npy", TAPS)
    for line in (
        f"channel --channel {name}.npy",
        f"{BER} --channel {name}.npy --out {name}",
        f"report {name} --title {name} --out {name}.html",
        f"transmit --blocks 60 --train 50 --out {name}.npz",
        f"detect {name}.npz",
    ):
        status, _, err = shell(line)
        assert status == 0, err


EXPORT = "export --algorithm da-lms --block-size 8 --spreading 2 --prefix 3 --set taps=3 --blocks 2"


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"{BER} --out out", "out/ber.csv"),
        (f"{BER} --learning --out out", "out/learning.png"),
        ("transmit --blocks 5 --out out/x.cs16", "out/x.cs16"),
        ("transmit --blocks 5 --out out/x.cs16", "out/x-pilots.npy"),
        (f"{EXPORT} --out out", "out/regs/registers.md"),
        (f"{EXPORT} --out out", "out/syn/scfde_axi.lpf"),
    ],
)
def test_a_file_is_replaced_only_while_it_is_as_scfde_wrote_it(shell, line, name):
    def is_refused():
        before = contents()
        status, _, err = shell(line)
        return (status, name in err, contents()) == (2, True, before)

    path = Path(name)
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    assert is_refused()
    path.unlink()
    assert [shell(line)[0], shell(f"{line} --seed 1")[0]] == [0, 0]
    path.write_bytes(path.read_bytes() + b"\n")
    assert is_refused()


def test_a_study_deletes_its_own_stale_files_and_no_others(shell):
    Path("ber-channels.csv").write_text("mine")
    assert shell(f"{BER} --learning --out .")[0] == 0
    Path("learning.csv").write_text("edited")
    assert shell(f"{BER} --out .")[0] == 0
    assert not Path("learning.png").exists()
    assert [Path(n).read_text() for n in ("ber-channels.csv", "learning.csv")] == ["mine", "edited"]


def test_the_pilots_of_another_recording_stay(shell):
    assert shell("transmit --blocks 5 --out lab.sigmf-meta")[0] == 0
    before = contents()
    status, _, err = shell("transmit --blocks 5 --out lab.cs16 --seed 1")
    assert (status, "needed by lab.sigmf-data" in err, contents()) == (2, True, before)
    assert shell("transmit --blocks 5 --out lab.sigmf-meta --seed 1")[0] == 0


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"{BER} --out .", "ber.csv"),
        (f"{EXPORT} --out .", "syn/scfde_axi.lpf"),
        ("transmit --blocks 5 --out x.sigmf-meta", "x-pilots.npy"),
        ("view --train 9 --out build/x.pdf", "build/x.pdf"),
    ],
)
def test_a_folder_without_a_ledger_takes_a_rerun_and_loses_no_edit(shell, line, name):
    assert shell(line)[0] == 0
    for ledger in Path().rglob(LEDGER):
        ledger.unlink()
    path = Path(name)
    path.write_bytes(edited := path.read_bytes() + b"\n")
    assert shell(f"{line} --seed 1")[0] == 0
    assert path.read_bytes() != edited
    assert (path.parent / COPIES / path.name).read_bytes() == edited


def test_pilots_that_two_recordings_share_stay_with_both(shell):
    for name in ("lab.sigmf-meta", "lab.cs16"):
        assert shell(f"transmit --blocks 5 --out {name}")[0] == 0
    before = contents()
    status, out, err = shell("transmit --blocks 5 --out lab.cs16 --seed 1")
    assert (status, out, "lab.sigmf-data" in err, contents()) == (2, "", True, before)


def test_a_figure_of_the_users_own_stays(shell):
    assert shell(BER)[0] == 0
    style.Figure().savefig("mine.png")
    before = contents()
    assert (shell("plot --out mine.png")[0], contents()) == (2, before)


def test_a_folder_without_a_ledger_tells_its_side_tables_from_a_users(shell):
    assert shell(f"{BER} --learning --out .")[0] == 0
    Path(LEDGER).unlink()
    Path("ber-channels.csv").write_text("mine\n")
    assert shell(f"{BER} --per-channel --out .")[0] == 2
    assert shell(f"{BER} --out .")[0] == 0
    assert Path("ber-channels.csv").read_text() == "mine\n"
    assert not list(Path().glob("learning.*"))
    assert len(list(Path(COPIES).glob("learning.*"))) == 2


def test_a_second_run_into_a_folder_is_refused_and_a_killed_one_leaves_nothing(shell):
    endless = f"{BER} --test 1e9 --out .".split()
    with subprocess.Popen([*SCFDE, *endless], stderr=subprocess.DEVNULL) as first:
        while not Path("checkpoints.sqlite").exists() and first.poll() is None:
            time.sleep(0.01)
        status, _, err = shell(f"{BER} --out .")
        first.kill()
    assert (status, "another run of scfde is writing ber.json" in err) == (2, True)
    assert list(Path().glob(".*.part"))
    assert shell("transmit --blocks 5 --out x.npz")[0] == 0
    assert [path.name for path in Path().glob(".*")] == [LEDGER]


def test_a_failed_check_leaves_no_earlier_pass(shell, monkeypatch):
    def fail(*_, **__):
        raise CheckError("the design does not compile")

    save_document(Path("axi.json"), document("axi", records=[{"passed": True}]))
    monkeypatch.setattr(verify, "check_axi", fail)
    assert shell("verify axi --update-interval 8 --out .")[0] == 1
    assert not Path("axi.json").exists()
