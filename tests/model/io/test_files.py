"""Writing files so that nothing is lost."""

import pytest

from scfde.model.io.files import all_or_none, remove, write_text
from scfde.model.io.ownership import LEDGER


def test_files_that_belong_together_appear_together(tmp_path):
    old, stale = tmp_path / "old", tmp_path / "stale"

    @all_or_none()
    def save(text):
        write_text(old, "new")
        remove(stale)
        write_text(tmp_path / "second", text)

    def visible():
        return {p.name: p.read_text() for p in tmp_path.iterdir() if p.name != LEDGER}

    write_text(old, "old")
    write_text(stale, "stale")
    with pytest.raises(TypeError):
        save(None)
    assert visible() == {"old": "old", "stale": "stale"}
    save("2")
    assert visible() == {"old": "new", "second": "2"}
