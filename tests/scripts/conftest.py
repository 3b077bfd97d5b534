import pytest

from scfde.scripts.main import main
from scfde.studies.plots.style import Figure, StyledFigure


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    """Runs a line of `scfde` in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are made, but saved as blank ones. Rendering takes most of a short study's time."""

    def save_blank(_, file, **options):
        Figure((1, 1)).savefig(file, **options)

    monkeypatch.setattr(StyledFigure, "savefig", save_blank)
