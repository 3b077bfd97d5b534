"""`scfde report`: saved results as one HTML page."""

from pathlib import Path

import click

from scfde.model.errors import quantity
from scfde.scripts import console, options
from scfde.scripts.report import write_report
from scfde.studies.io.documents import document


@click.command(cls=options.Command)
@click.argument("paths", nargs=-1, type=click.Path(path_type=Path))
@click.option("--title", default="SC-FDE detector results", help="The page's heading.")
@options.out("build/report.html", "The page.", folder=False)
@options.as_json
def command(paths: tuple[Path, ...], title: str, out: Path) -> None:
    """Turn the results in PATHS, JSON files or folders (default: build), into one HTML page.

    The page needs no other file and no network.
    """
    used = write_report(paths or [Path("build")], out, title)
    console.print_json(document("report", page=out, results=used))
    console.print_text(f"Wrote {out} from {quantity(len(used), 'result')}.")
