"""Record the pins: `python -m tests.released.record`.

Run this only on a release commit. Anywhere else it would turn a break into the new truth. The
stored files of each release go into a folder of their own, and the older folders stay.
"""

import contextlib
import shutil
import sqlite3
import tempfile
from pathlib import Path

import tomli_w

from scfde import __version__
from scfde.fixedpoint.formats import Formats
from scfde.model.settings import ALGORITHMS, Settings
from tests.released import commands, hardware, names, pins, words

SIZE = "--block-size 8 --spreading 2 --prefix 8"
CORE = f"--algorithm da-lms {SIZE} --set channel_cut=12"
SUITE = f"{CORE} --snr 12 --users 1 --level 0 --realizations 2 --workers 1"
RUNS = (
    "ber --config study.toml --out build/ber",
    f"sim {CORE} --simulator icarus --train 3 --test 2 --workers 1",
    f"transmit {SIZE} --blocks 120 --train 60 --out rx.sigmf-meta",
    f"detect rx.sigmf-meta --pilots rx-pilots.npy {SIZE}",
    f"ranges {SUITE}",
    f"sensitivity {SUITE} --signal weight --widths 10,14",
    f"wordlength {SUITE} --max-loss 1 --no-rtl",
    f"soak {CORE} --blocks 6e4 --recovery 4000 --max-loss 3",
    f"verify lint {CORE}",
)
STUDY = {"seed": 3, "engine": "float", "realizations": 2, "train": 20, "test": 10, "workers": 1}


def main():
    """Write everything that the tests of this folder read."""
    (pins.HERE / "pinned").mkdir(exist_ok=True)
    for algorithm in words.ALGORITHMS:
        if not (path := pins.HERE / "formats" / f"{algorithm}.toml").exists():
            Formats.default(algorithm).save(path)
    root = pins.HERE.parents[1]
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/**/*.py")]
    pins.save("names", names.facts("".join(page.read_text(encoding="utf-8") for page in pages)))
    pins.save("commands", commands.facts())
    pins.save("hardware", hardware.facts())
    pins.save("formats", words.default_formats())
    pins.save("words", words.facts())
    pins.save("counts", words.counts(ALGORITHMS))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        pins.save("export", hardware.exported_facts(Path("export")))
        if not (folder := pins.HERE / "stored" / __version__).exists():
            _store(folder)


def _store(folder):
    """Run the commands in the present folder, so that their files hold only relative paths."""
    settings = {name: v for name, v in Settings().to_dict().items() if v not in (None, [])}
    settings |= {"algorithm": ["da-rls", "da-cg"], "snr_db": "0:4:4", "codes": [1, 2, 4]}
    study = {"format": 1, "settings": settings, "study": STUDY | {"semi_analytic": True}}
    Path("study.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
    for run in RUNS:
        if commands.scfde(*run.split()):
            raise SystemExit(f"scfde {run} failed")
    folder.mkdir(parents=True)
    shutil.copy("study.toml", folder)
    shutil.copy("build/wordlength/da-lms.toml", folder / "formats.toml")
    for result in Path("build").glob("*/*.json"):
        shutil.copy(result, folder / f"{result.parent.name}.json")
    with contextlib.closing(sqlite3.connect("build/ber/checkpoints.sqlite")) as database:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        lines = [f"PRAGMA user_version = {version};", *database.iterdump(), ""]
    (folder / "checkpoints.sql").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
