"""What `scfde plot` and `scfde view` share: a figure's options, and saving it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from scfde.model.errors import InputError
from scfde.model.io.files import all_or_none, check_outputs
from scfde.scripts import console
from scfde.scripts import options as shared
from scfde.studies import plots
from scfde.studies.io.documents import document

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")


def options(out: str) -> Callable[[shared.F], shared.F]:
    """The options that arrive as `width`, `title` and `out`."""
    return shared.together(
        click.option(
            "--width",
            metavar="WIDTH",
            help="column, page, or a length such as 85mm.  [default: for the screen]",
        ),
        click.option("--title", help='The heading; "" for none.  [default: the settings]'),
        click.option(
            "--out",
            type=shared.OUTPUT_FILE,
            multiple=True,
            default=[out],
            help="A .png, .pdf or .svg file; may be repeated.",
        ),
        shared.as_json,
    )


def check(paths: Sequence[Path]) -> None:
    """Refuse these names for a figure before any work is done."""
    for path in paths:
        check_suffix(path, "--out")
    check_outputs(*paths)


def check_suffix(path: Path, flag: str) -> None:
    """Refuse a name that gives no format of a figure."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{flag} must end in {', '.join(SUFFIXES)}, not {path.name!r}")


def save(figure: "Figure", out: Sequence[Path], kind: str, **facts: object) -> None:
    """Write all files or none, and say so."""
    with all_or_none():
        plots.style.save(figure, *out)
    console.print_json(document(kind, figures=out, **facts))
    console.print_text(f"Wrote {', '.join(map(str, out))}.")
