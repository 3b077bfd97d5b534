"""The present code against the pins and the stored files of the release."""

import json
import sqlite3
import tomllib
from contextlib import closing

import pytest

from scfde.fixedpoint.formats import Formats
from scfde.studies.io.config import read_config
from scfde.studies.io.documents import load_document
from tests.released import commands, hardware, names, pins, words

each_release = pytest.mark.parametrize(
    "stored", sorted((pins.HERE / "stored").iterdir()), ids=lambda folder: folder.name
)


def read(path):
    parse = tomllib.loads if path.suffix == ".toml" else json.loads
    return parse(path.read_text(encoding="utf-8"))


def test_the_names_in_the_manual_are_kept():
    pins.check(pins.load("names"), names.facts())


def test_commands_options_and_targets_are_kept():
    pins.check(pins.load("commands"), commands.facts())


def test_ports_and_registers_are_kept():
    pins.check(pins.load("hardware"), hardware.facts())


def test_an_export_keeps_its_files_ports_and_registers(tmp_path):
    pins.check(pins.load("export"), hardware.exported_facts(tmp_path))


def test_the_default_formats_are_kept():
    pins.check(pins.load("formats"), words.default_formats())


def test_the_bit_true_words_are_kept():
    pins.check(pins.load("words"), words.facts())


def test_seeded_counts_are_kept():
    released = pins.load("counts")
    algorithms = [key.split()[1] for key in released if key.startswith("float ")]
    pins.check(released, words.counts(algorithms))


@each_release
def test_stored_results_open_whole_and_make_a_report(stored, tmp_path):
    results, page = sorted(stored.glob("*.json")), tmp_path / "report.html"
    for result in results:
        pins.check(without_versions(read(result)), load_document(result))
    assert commands.scfde("report", *results, "--out", page) == 0
    text = page.read_text(encoding="utf-8")
    assert [result.name for result in results if result.name not in text] == []


@each_release
def test_a_stored_formats_file_opens_whole(stored):
    path = stored / "formats.toml"
    pins.check(without_versions(read(path)), Formats.load(path).to_dict())


@each_release
def test_a_stored_settings_file_opens_whole(stored):
    written, config = read(stored / "study.toml"), read_config(stored / "study.toml")
    settings = {name: [value] for name, value in written["settings"].items()}
    settings |= {"algorithm": written["settings"]["algorithm"], "snr_db": [0.0, 4.0]}
    pins.check(settings, config.settings)
    pins.check(written["study"], config.options)


@each_release
def test_a_study_on_stored_checkpoints_gives_the_stored_result(stored, tmp_path):
    """Changed code computes its draws again, so what counts is the result and not the reuse."""
    with closing(sqlite3.connect(tmp_path / "checkpoints.sqlite")) as database:
        database.executescript((stored / "checkpoints.sql").read_text(encoding="utf-8"))
    assert commands.scfde("ber", "--config", stored / "study.toml", "--out", tmp_path) == 0
    released = without_versions(read(stored / "ber.json"))
    for record in released["records"]:  # Its two draws are too few for intervals.
        record |= {name: None for name in record if name.endswith(("_low", "_high"))}
    pins.check(released, read(tmp_path / "ber.json"))


def without_versions(content):
    return {key: value for key, value in content.items() if key not in ("format", "version")}


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        ("a b=1 c=2 * k=3", True),
        ("a=0 b=1 * new=0 k=3 **", True),
        ("a b=1 k=3", True),
        ("a b=1", False),
        ("a b=2 * k=3", False),
        ("a b * k=3", False),
        ("a c=2 b=1 * k=3", False),
        ("a * b=1 k=3", False),
        ("a / b=1 * k=3", False),
        ("x b=1 * k=3", False),
        ("a b=1 * k=3 new", False),
    ],
)
def test_parameters_may_only_grow(now, is_kept):
    facts = {"parameters": ["a", "b=1", "*", "k=3"]}, {"parameters": now.split()}
    if is_kept:
        pins.check(*facts)
    else:
        with pytest.raises(AssertionError):
            pins.check(*facts)
