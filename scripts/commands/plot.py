"""`scfde plot`: a figure from saved studies."""

from pathlib import Path
from typing import Any

import click

from scfde.model.errors import InputError
from scfde.model.io.files import protect
from scfde.scripts import figures, options
from scfde.studies import plots
from scfde.studies.ber.results import load_results, result_file
from scfde.studies.io.config import canonical
from scfde.studies.io.documents import reporting_damage


@click.command(cls=options.Command)
@click.argument("paths", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--x",
    metavar="NAME",
    help="A setting, time or ebn0.  [default: the swept setting with most values]",
)
@click.option(
    "--y",
    metavar="NAMES",
    help="A panel for each of ber, sinr, coded-ber, per, gain and outage; or required-snr; or "
    "distribution.  [default: all of the first six that were measured]",
)
@click.option(
    "--only",
    metavar="NAME=VALUES",
    multiple=True,
    help="Draw just the points with these values of a setting. May be repeated.",
)
@click.option(
    "--intervals",
    type=click.Choice(["bars", "bands", "none"], case_sensitive=False),
    default="bars",
    help="How to show the 95 % intervals.",
)
@figures.options(out="build/figure.png")
def command(paths: tuple[Path, ...], only: tuple[str, ...], out: list[Path], **rest: Any) -> None:
    """Draw the studies in PATHS (default: build/ber) in one figure, without running anything.

    A path is the ber.json of `scfde ber` or `scfde hil`, or its folder.

    \b
      scfde plot --y ber --width column --out ber.pdf
      scfde plot build/float build/fixed --only algorithm=da-rls
      scfde plot --x users --only snr=8,12
    """
    files = list(dict.fromkeys(map(result_file, paths or [Path("build/ber")])))
    protect(*files)
    figures.check(out)
    results = [load_results(file).to_dict() for file in files]
    names = [str(file.parent if file.name == "ber.json" else file) for file in files]
    with reporting_damage(*files):
        figure = plots.curves.ber_figure(*results, only=_chosen(only), names=names, **rest)
    figures.save(figure, out, "plot", results=files)


def _chosen(assignments: tuple[str, ...]) -> dict[str, str]:
    chosen = {}
    for assignment in assignments:
        key, equals, values = assignment.partition("=")
        if not equals:
            raise InputError(f"--only takes NAME=VALUES, not {assignment!r}")
        if canonical(key) in chosen:
            raise InputError(f"--only names {key} twice; list its values once, with commas")
        chosen[canonical(key)] = values
    return chosen
