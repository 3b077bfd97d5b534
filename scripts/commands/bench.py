"""`scfde bench`: the speed and memory figures of the docs."""

import platform
from pathlib import Path
from typing import Any

import click

from scfde.model.errors import unknown
from scfde.model.io.files import check_outputs
from scfde.scripts import console, options
from scfde.studies.bench import PARTS, instruction_set, measure
from scfde.studies.io.config import split
from scfde.studies.io.documents import document, save_document
from scfde.studies.pool import cores

SCALES = click.FloatRange(0.001, 1000)


@click.command(cls=options.Command)
@click.option("--only", metavar="PARTS", help="Of engines, own, rtl, workers, growth and startup.")
@click.option("--scale", type=SCALES, default=1.0, help="Multiplies the work; less is rougher.")
@options.out("build/bench", "The folder for bench.json.")
@options.as_json
def command(only: str | None, scale: float, out: Path) -> None:
    """Measure speed and memory, each against a baseline in the same run.

    It takes about two minutes once the simulators are built. Keep the machine otherwise idle.
    """
    parts = split("only", only) if only else list(PARTS)
    for part in parts:
        if part not in PARTS:
            raise unknown("part", part, PARTS)
    check_outputs(out / "bench.json")
    figures = []
    for number, part in enumerate(parts, 1):
        console.note(f"Measuring {part} ({number} of {len(parts)})")
        figures += measure(part, scale)
    processor = f"{platform.machine()} with {instruction_set()}"
    machine = f"{processor}, {cores()} cores, Python {platform.python_version()}"
    result = document("bench", machine=machine, scale=scale, records=figures)
    save_document(out / "bench.json", result)
    console.print_json(result)
    header = ["figure", "unit", "measured", "baseline", "ratio", "aim", "met"]
    console.print_table(header, map(_row, result["records"]), machine)


def _row(figure: dict[str, Any]) -> list[str]:
    numbers = [_number(figure[name]) for name in ("value", "baseline", "ratio")]
    limits = (("≥", figure["least"]), ("≤", figure["most"]))
    aim = " ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
    met = {True: "yes", False: "no", None: ""}[figure["met"]]
    return [figure["name"], figure["unit"], *numbers, aim, met]


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
