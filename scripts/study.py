"""What `scfde ber` and `scfde hil` share: a study's options, and showing its results."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from scfde.model.io.files import all_or_none, check_outputs
from scfde.scripts import console
from scfde.scripts import options as shared
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.ber import Plan, Results, Trial, run_study
from scfde.studies.ber.results import SIDE_TABLES
from scfde.studies.ber.tables import ber_tables
from scfde.studies.hardware.intervals import stall_remark

MANY_ERRORS = 30
WIDE = 5
SNR_DB = [float(snr) for snr in range(0, 17, 2)]


def options(out: str, *more: Callable[[Any], Any]) -> Callable[[shared.F], shared.F]:
    """A study's options, apart from the algorithm. They arrive as the arguments of `run`."""
    count, number, option = shared.count, shared.number, click.option
    link = shared.section(
        "The link",
        shared.setting("--snr", "DB", "Eb/N0 of the wanted user; also start:step:stop.", "0:2:16"),
        shared.users,
        shared.channel,
    )
    extent = shared.section(
        "How much is counted",
        count("--realizations", "Channel draws.  [default: as the BER needs, or all in a file]"),
        shared.numbers(
            "--train",
            metavar="BLOCKS",
            kind=shared.Count(0),
            help="Training blocks per draw; a list is a sweep.  "
            "[default: 500 updates, 100 for a packet, or 8 frames of a preamble]",
        ),
        count("--test", "Counted blocks per draw.  [default: until a stop rule holds]", least=0),
        count("--min-errors", "Stop a point at this many errors.  [default: 100]"),
        number("--precision", "SHARE", "Stop once the interval is ± this share of the BER."),
        count("--max-bits", "Stop a point at this many bits.  [default: 1e8]"),
        number("--max-seconds", "SECONDS", "Stop a point after this much worker time."),
        shared.seed,
    )
    questions = shared.section(
        "Further results",
        option("--semi-analytic", is_flag=True, help="Add the BER computed from the weights."),
        option("--learning", is_flag=True, help="Add BER and SINR during training."),
        option(
            "--baseline",
            metavar="NAME",
            help="Add the gain in SINR over this algorithm, engine or SETTING=VALUE.",
        ),
        number("--target-ber", "BER", "Add the SNR that each curve needs for this BER."),
        number("--outage-sinr", "DB", "Add the share of channels with an SINR below this."),
        option("--per-channel", is_flag=True, help="Save the values of each channel."),
        option("--each-user", is_flag=True, help="Measure every user, and their mean."),
        *more,
    )
    return shared.together(
        shared.config,
        shared.out(out, "The folder of results, plots and checkpoints."),
        shared.as_json,
        link,
        extent,
        questions,
        shared.adaptation,
        shared.section("Adaptation", shared.side_info),
        shared.sizes,
        shared.section("Hardware", shared.formats, shared.width, shared.board),
        shared.section("Workers", shared.workers),
    )


def run(given: CommandOptions, trials: Sequence[Trial], out: Path, **plan: Any) -> Results:
    """Run a study, print its table or JSON, and save its results and plots in `out`."""
    if plan["train"] is None:
        plan["train"] = given.file_training
    planned, names = Plan(**plan), ["ber.json", "ber.csv", "ber.png"]
    asked = {"channels": planned.per_channel, "required_snr": planned.target_ber}
    further = [SIDE_TABLES[name] for name in asked if asked[name]]
    if planned.learning or planned.timeline:
        further += [SIDE_TABLES["learning"], "learning.png"]
    check_outputs(*(out / name for name in [*names, *further]))
    try:
        with given.pool(out) as pool, console.progress("BER") as advance:
            results = run_study(trials, planned, pool, advance)
    except KeyboardInterrupt:
        console.note(f"Finished work is kept in {out}; the same command resumes from there.")
        raise
    saved = results.to_dict()
    with all_or_none():
        results.save(out)
        names += [file for name, file in SIDE_TABLES.items() if saved.get(name)]
        plots.style.save(plots.curves.ber_figure(saved), out / "ber.png")
        names += [path.name for path in plots.curves.save_learning(saved, out)]
    console.print_json(saved)
    for index, (header, rows, title) in enumerate(ber_tables(saved)):
        console.print_table(header, rows, f"\n{title}" if index else title)
    if any(r.errors >= MANY_ERRORS and r.ber_high > WIDE * r.ber for r in results.records):
        console.note(
            "\nWhere an interval is wide despite many errors, a few bad channels decide the BER; "
            "more --realizations narrow it."
        )
    if remark := stall_remark(trials):
        console.note(f"\n{remark}")
    reused = f" {pool.reused:,} runs came from checkpoints." if pool.reused else ""
    console.note(f"\nSaved in {out}: {', '.join(names)}.{reused}")
    return results
