"""`scfde ranges`: the values that the signals of the bit-true model take."""

from pathlib import Path
from typing import Any

import click

from scfde.fixedpoint.ranges import OCTAVES
from scfde.model.io.files import all_or_none, check_outputs
from scfde.scripts import console, options, suites
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.wordlength import survey

HEADER = (
    "signal",
    "width",
    "fraction",
    "suggested fraction",
    "min",
    "max",
    "saturated",
    "underflowed",
)


@click.command(cls=options.Command)
@suites.standard_options
@options.formats
@options.out("build/ranges", "The folder for the table, the plot and the checkpoints.")
@options.as_json
@options.workers
@all_or_none()
def command(given: CommandOptions, out: Path, **chosen: Any) -> None:
    """Measure the range of every bit-true signal.

    The values are those before each cast, over the scenarios of `scfde wordlength`. The suggested
    fraction is the largest at which, in every scenario, at most one value in 10⁴ saturates.

    \b
      scfde ranges --algorithm da-cg
      scfde ranges --formats mine.toml --snr 5,25 --users 1,4 --level -10,10
    """
    algorithm = suites.one_algorithm(given)
    suite = suites.standard(given, algorithm, chosen)
    formats = given.formats_of(algorithm)
    check_outputs(*(out / f"{algorithm}{end}" for end in (".json", ".csv", ".png")))
    with given.pool(out) as pool, console.progress("ranges") as advance:
        found = survey(suite, formats, pool, advance)
    records = found.records()
    octaves = {"octaves": OCTAVES, "counts_by_octave": [r.histogram for r in found.ranges.values()]}
    result = suites.save("ranges", suite, formats, out, records=records, **octaves)
    plots.style.save(plots.words.ranges_figure(found), out / f"{algorithm}.png")
    console.print_json(result)
    title = (
        f"{algorithm}: {len(suite.scenarios)} scenarios of {suite.channels} channels; "
        "the last two columns are shares of all values"
    )
    console.print_table(HEADER, map(_row, records), title)
    console.footnote(f"saved {out / algorithm}.json, .csv and .png")


def _row(record: dict[str, Any]) -> list[Any]:
    shares = (f"{record[key] / record['count']:.2g}" for key in ("saturations", "underflows"))
    exact = (record[key] for key in ("signal", "width", "fraction", "suggested_fraction"))
    return [*exact, f"{record['min']:.3g}", f"{record['max']:.3g}", *shares]
