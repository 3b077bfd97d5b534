import pytest

from scfde.scripts.main import main


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    """Runs a line of `scfde` in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())
