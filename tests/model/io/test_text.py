"""Reading text and TOML as people save them."""

import pytest

from scfde.model.errors import InputError
from scfde.model.io import text
from scfde.model.io.text import read_toml


def test_no_break_spaces_count_as_spaces(tmp_path):
    (tmp_path / "pasted.toml").write_text("users\u00a0=\u00a02\n", encoding="utf-8")
    assert read_toml(tmp_path / "pasted.toml") == {"users": 2}


def test_an_error_quotes_its_line(tmp_path):
    (tmp_path / "fenced.toml").write_text("users = 2\n```\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 2.*'```'"):
        read_toml(tmp_path / "fenced.toml")


@pytest.mark.parametrize(
    "content", ["a = " + "[" * 5000, "a = " + "{b = " * 5000, "a." * 200_000 + "a = 1"], ids=len
)
def test_deep_nesting_is_refused(tmp_path, content):
    (tmp_path / "deep.toml").write_text(content)
    with pytest.raises(InputError, match="nested too deeply"):
        read_toml(tmp_path / "deep.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line", ["°", "×", "Verzögerung (µs);–1,5", "# coding: latin_1 “é”"])
@pytest.mark.parametrize("rows", [0, 500])
def test_text_comes_back_whole_and_streamed(tmp_path, monkeypatch, encoding, line, rows):
    monkeypatch.setattr(text, "HEAD_BYTES", 1001)
    content = f"{line}\n" + "–0.25,1\n" * rows
    (path := tmp_path / "a.csv").write_bytes(content.replace("\n", "\r\n").encode(encoding))
    assert text.decode(path.read_bytes()) == content
    with text.open_text(path) as file:
        assert file.read().lstrip("\ufeff") == content


def test_a_comment_in_another_encoding_does_no_harm(tmp_path):
    (tmp_path / "a.toml").write_bytes("# 測定、です\nusers = 2\n".encode("shift_jis"))
    assert read_toml(tmp_path / "a.toml") == {"users": 2}
