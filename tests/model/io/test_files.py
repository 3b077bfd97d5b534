"""Writing files so that nothing is lost."""

import pytest

from scfde.model.io.files import all_or_none, remove, write_text


def test_files_that_belong_together_appear_together(tmp_path):
    old, stale = tmp_path / "old", tmp_path / "stale"

    @all_or_none()
    def save(text):
        write_text(old, "new")
        remove(stale)
        write_text(tmp_path / "second", text)

    old.write_text("old")
    stale.write_text("stale")
    with pytest.raises(TypeError):
        save(None)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"old": "old", "stale": "stale"}
    save("2")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"old": "new", "second": "2"}
