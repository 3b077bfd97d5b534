"""Formats files: those that people save, and those that are wrong."""

import re

import pytest

from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Formats
from scfde.model.errors import InputError
from scfde.scripts.main import main


def edited(tmp_path, pattern, replacement):
    path = tmp_path / "mine.toml"
    Formats.default("da-rls").save(path)
    text, count = re.subn(pattern, replacement, path.read_text(encoding="utf-8"), flags=re.M)
    assert count
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("algorithm", HARDWARE_ALGORITHMS)
def test_a_saved_file_reads_back(tmp_path, algorithm):
    Formats.default(algorithm).save(tmp_path / "f.toml", 'two\nlines, "quoted"\x00')
    assert Formats.load(tmp_path / "f.toml") == Formats.default(algorithm)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(tmp_path, encoding):
    path = edited(tmp_path, "^weight ", "Weight ")
    text = path.read_text(encoding="utf-8").replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding, errors="replace"))
    assert Formats.load(path) == Formats.default("da-rls")


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("^weight ", "wieght ", "'wieght'; did you mean 'weight'"),
        (r"^(tap +=) .*", r"\1 { width = 0, fraction = 3 }", "tap.width must be .* 2 to 32, not 0"),
        (r"^(gain +=) .*", r"\1 { width = 33, fraction = 3 }", "gain.width must be .* 32, not 33"),
        (r"^(input +=) .*", r"\1 { width = 17, fraction = 3 }", "input.width must be .* 16"),
        (r"^(soft +=) .*", r"\1 { width = 8.5, fraction = 3 }", "soft.width must be a whole"),
        (r"^(soft +=) .*", r"\1 { width = 8 }", "soft.fraction is missing"),
        (r"^(soft +=) .*", r'\1 { width = 8, fraction = 3, rounding = "up" }', "soft.rounding"),
        (r"^pivot .*", "", "no format is given for pivot"),
        ("^format = 2", "format = 3", "a newer scfde"),
        ("^format = 2", 'format = "2"', "write format = 2"),
    ],
)
def test_an_error_names_the_key(tmp_path, capsys, pattern, replacement, message):
    path = edited(tmp_path, pattern, replacement)
    assert main(["ranges", "--formats", str(path), "--out", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(f"mine.toml: .*{message}", line)


def with_front_end(tmp_path, entry):
    return edited(tmp_path, r"\Z", f"[front_end]\n{entry}\n")


def test_the_front_ends_table_reads_back(tmp_path):
    entries = "sample = { width = 10, fraction = 7 }\nturn = { width = 9 }"
    formats, usual = Formats.load(with_front_end(tmp_path, entries)), Formats.default("da-rls")
    words = formats.front_end
    assert (words["sample"].width, words["sample"].fraction, words["turn"].width) == (10, 7, 9)
    assert (formats != usual, words["dc"]) == (True, usual.front_end["dc"])
    formats.with_carrier_loop(True).save(tmp_path / "again.toml")
    assert Formats.load(tmp_path / "again.toml").with_carrier_loop(False) == formats
    assert "front_end" not in usual.to_dict()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("smaple = { width = 8, fraction = 5 }", "did you mean 'sample'"),
        ("sample = { width = 17, fraction = 5 }", "sample.width must be .* 16"),
        ("sample = { width = 8 }", "sample.fraction is missing"),
        ('dc = { width = 8, fraction = 5, rounding = "floor" }', "rounding"),
        ("turn = { width = 3 }", "turn.width must be .* 4 to 10"),
        ("turn = 8", "turn"),
    ],
)
def test_a_bad_entry_of_the_front_end_is_refused(tmp_path, entry, message):
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        Formats.load(with_front_end(tmp_path, entry))
