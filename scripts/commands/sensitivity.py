"""`scfde sensitivity`: loss and BER against the format of one signal at a time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from scfde.fixedpoint.formats import Rounding
from scfde.model.io.files import all_or_none, check_outputs
from scfde.scripts import console, options, suites
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.io.config import canonical, split
from scfde.studies.wordlength import Reading, Sweep, bits_needed, sensitivity


@click.command(cls=options.Command)
@click.option("--signal", metavar="NAME", help="Signals to sweep; a list.  [default: all]")
@options.numbers(
    "--widths",
    metavar="BITS",
    kind=int,
    help="Word lengths; a list.  [default: from 2 above a signal's own, down to a loss of 1 dB]",
)
@click.option("--alone/--together", default=True, help="Make the other signals long, or keep them.")
@suites.max_loss("Rank signals by the bits they need for this.", 0.02, click.FloatRange(1e-6, 100))
@suites.scenario_options("10", "3", "0")
@options.formats
@options.out("build/sensitivity", "The folder for the tables, the plots and the checkpoints.")
@options.as_json
@options.workers
@all_or_none()
def command(
    given: CommandOptions, signal: str | None, max_loss: float, out: Path, **rest: Any
) -> None:
    """Sweep the word length and rounding of each signal.

    A signal keeps its range, and gains or loses its last bits. The loss is that of the worst
    combination of the SNRs, users and levels given.

    \b
      scfde sensitivity --algorithm da-cg
      scfde sensitivity --signal input --widths 3,4,5,6,8 --snr 16 --users 7
    """
    algorithm = suites.one_algorithm(given)
    suite, formats = suites.listed(given, algorithm, rest), given.formats_of(algorithm)
    names = [canonical(name) for name in split("signal", signal)] if signal else []
    sweep = Sweep(names, rest["widths"] or (), rest["alone"], max(max_loss, Sweep.until_db))
    ends = ".json", ".csv", "-ranking.png", "-sweeps.png"
    check_outputs(*(out / f"{algorithm}{end}" for end in ends))
    with given.pool(out) as pool, console.progress("sweeps") as advance:
        readings = sensitivity(suite, formats, sweep, pool, advance)
    needed = bits_needed(readings, max_loss)
    texts = plots.words.needed_texts(needed, readings)
    ranking = [{"signal": name, "bits_needed": bits} for name, bits in needed.items()]
    facts = {"max_loss_db": max_loss, "alone": sweep.alone, "ranking": ranking}
    result = suites.save("sensitivity", suite, formats, out, **facts, records=readings)
    figures = {
        "ranking": plots.words.ranking_figure(needed, texts, formats, max_loss),
        "sweeps": plots.words.sweeps_figure(readings, list(needed)),
    }
    for name, figure in figures.items():
        plots.style.save(figure, out / f"{algorithm}-{name}.png")
    console.print_json(result)
    if names:
        _print_readings(readings)
    _print_ranking(readings, texts, max_loss)
    console.footnote(f"saved {out / algorithm}.json, .csv, -ranking.png and -sweeps.png")


def _print_readings(readings: Sequence[Reading]) -> None:
    console.print_table(
        ["signal", "width", "fraction", "rounding", "loss, dB", "BER", "BER of float"],
        (
            [r.signal, r.width, r.fraction, r.rounding, f"{r.loss_db:.4f}"]
            + [f"{ber:.2e}" for ber in (r.ber, r.float_ber)]
            for r in readings
            if r.varied == "width"
        ),
    )
    console.print_text()


def _print_ranking(readings: Sequence[Reading], needed: dict[str, str], budget: float) -> None:
    losses = {(r.signal, r.rounding): f"{r.loss_db:.4f}" for r in readings if r.varied != "width"}
    console.print_table(
        ["signal", "bits needed", *Rounding],
        (
            [name, bits, *(losses.get((name, rounding)) for rounding in Rounding)]
            for name, bits in needed.items()
        ),
        f"The bits needed for a loss of {budget:g} dB, and the loss in dB in each rounding mode",
    )
