"""Reading text and TOML as people save them."""

import pytest

from scfde.model.errors import InputError
from scfde.model.io.text import read_toml


def test_no_break_spaces_count_as_spaces(tmp_path):
    (tmp_path / "pasted.toml").write_text("users\u00a0=\u00a02\n", encoding="utf-8")
    assert read_toml(tmp_path / "pasted.toml") == {"users": 2}


def test_an_error_quotes_its_line(tmp_path):
    (tmp_path / "fenced.toml").write_text("users = 2\n```\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 2.*'```'"):
        read_toml(tmp_path / "fenced.toml")


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000, "a = " + "{b = " * 5000, "a." * 200_000 + "a = 1"], ids=len
)
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(InputError, match="nested too deeply"):
        read_toml(tmp_path / "deep.toml")
