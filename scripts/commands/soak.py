"""`scfde soak`: a long stress test of the bit-true detector."""

from pathlib import Path
from typing import Any

import click

from scfde.fixedpoint.limits import checked_formats
from scfde.model.errors import CheckError
from scfde.model.io.files import check_outputs
from scfde.scripts import console, options, suites
from scfde.scripts.given import CommandOptions
from scfde.studies.io.documents import document, save_document
from scfde.studies.wordlength.soak import Episode, SoakPlan, soak


@click.command(cls=options.Command)
@options.core
@options.formats
@options.link
@options.count("--blocks", "Blocks in all, from one round of upsets to 1e10.", "1e7")
@options.count("--recovery", "Pilot blocks after each upset; the last 2000 are measured.", 20_000)
@suites.max_loss("How close to float a recovery must come.")
@options.seed
@options.out("build/soak", "The folder for the result.")
@options.as_json
def command(given: CommandOptions, out: Path, **rest: Any) -> None:
    """Check that the bit-true detector survives a long stress test.

    One detector, never restarted, meets silence, clipping, another channel, one user at 40 dB,
    and steps of 20 dB in level. After each, the link returns to --snr, --users and unit level.
    The status is 1 unless the detector always recovers there.
    """
    settings, formats = given.core()
    formats = checked_formats(settings, formats)
    plan = SoakPlan(rest["blocks"], rest["recovery"], rest["max_loss"], rest["seed"])
    check_outputs(path := out / f"{settings.algorithm}.json")
    with console.progress("soak") as advance:
        episodes = list(soak(settings, formats, plan, advance))
    failed = [episode for episode in episodes if episode.recovered_after is None]
    worst = max(episodes, key=lambda episode: episode.loss_db)
    result = document(
        "soak",
        algorithm=settings.algorithm,
        passed=not failed,
        blocks=plan.total,
        loss_db=worst.loss_db,
        max_loss_db=plan.tolerance_db,
        seed=plan.seed,
        records=episodes,
        formats=formats,
        settings=settings,
    )
    save_document(path, result)
    console.print_json(result)
    header = ["from block", "upset", "mode", "saturations", "recovered after", "loss then, dB"]
    title = f"{settings.algorithm}: {plan.total} blocks, {plan.upset} in each upset"
    console.print_table(header, map(_row, episodes), title)
    if failed:
        raise CheckError(
            f"{len(failed)} of {len(episodes)} recoveries missed {plan.tolerance_db:g} dB; the "
            f"worst lost {worst.loss_db:.2f} dB after the upset '{worst.upset}'"
        )
    console.note("\nPassed: it recovered from every upset. Saturations during one do no harm.")


def _row(e: Episode) -> list[object]:
    after = "never" if e.recovered_after is None else e.recovered_after
    return [e.first_block, e.upset, e.mode, e.saturations, after, f"{e.loss_db:.3f}"]
