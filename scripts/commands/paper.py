"""`scfde paper`: the paper's figures and table, and a verdict on each of its claims."""

from dataclasses import replace
from pathlib import Path

import click

from scfde.model.algorithms import ALGORITHMS
from scfde.model.errors import InputError
from scfde.model.io.files import all_or_none, check_outputs
from scfde.scripts import console, options
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.io.documents import text
from scfde.studies.paper import PAPER_CHANNELS, VARIED, check_modulation, reproduce
from scfde.studies.wordlength.scenarios import most_users

QUICK_CHANNELS = 4
COUNTS = ("additions", "multiplications")
TABLE_HEADER = ("algorithm", *(f"{by}: {n}" for by in ("paper", "structured") for n in COUNTS))


@click.command(cls=options.Command)
@click.option("--quick", is_flag=True, help=f"Use {QUICK_CHANNELS} channels, for a first look.")
@options.count("--realizations", "Channels.  [default: 100]", least=2)
@options.channel
@options.config
@options.seed
@options.workers
@options.out("build/paper", "Folder for the figures, their data and the checkpoints.")
@options.as_json
@all_or_none()
def command(
    given: CommandOptions, quick: bool, realizations: int | None, seed: int, out: Path
) -> None:
    """Make Figures 2 to 8 and Table II, as PNG, PDF and CSV, and test the paper's claims.

    An interrupted run resumes when the same command is given again.
    """
    if varied := [name for name in VARIED if name in given.typed]:
        raise InputError(f"the paper's experiments set {varied[0]} themselves; leave it out")
    given.values = {name: v for name, v in given.values.items() if name not in VARIED}
    if realizations and "realizations" in given.typed:
        given.ignore("--realizations sets the number of channels", "quick")
    elif quick:
        realizations = None
    settings = given.single(given.axes())
    check_modulation(settings)
    fullest = replace(settings, users=most_users(settings), side_info="estimated")
    given.review([replace(fullest, algorithm=name, uplink=False) for name in ALGORITHMS])
    channels = realizations or (QUICK_CHANNELS if quick else PAPER_CHANNELS)
    check_outputs(out / "paper.json")
    with given.pool(out / "checkpoints") as pool, console.progress("paper") as advance:
        result = reproduce(settings, channels, seed, pool, advance)
    result.save(out)
    title = (
        f"Table II. Complex operations of an adapting block, without FFTs "
        f"(N = {settings.block_size}, Nc = {settings.spreading}, L = {settings.taps}, c = 8)"
    )
    table = [[text(value) for value in row.values()] for row in result.table]
    drawn = {f"figure-{n}": plots.paper.paper_figure(result, n) for n in result.figures}
    drawn["table-2"] = plots.paper.table_figure(title, TABLE_HEADER, table)
    for name, figure in drawn.items():
        plots.style.save(figure, out / f"{name}.png", out / f"{name}.pdf")
    console.note(f"wrote the figures and their data to {out}")
    console.print_json(result.to_dict())
    console.print_table(TABLE_HEADER, table, title)
    heading = f"\nThe paper's claims, on {channels} channels (dB are output SINR unless stated)"
    console.print_table(["where", "claim", "verdict", "measured"], result.verdicts, heading)
