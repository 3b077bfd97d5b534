"""`scfde channel`: statistics, a plot and a file of a channel's impulse responses."""

from pathlib import Path

import click

from scfde.model.errors import InputError, quantity
from scfde.model.io.files import all_or_none, reserve
from scfde.model.link.channel_survey import survey
from scfde.model.link.source import channel_count, file_responses, how_read
from scfde.scripts import console, figures, options
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.io.documents import document

DEFAULT_REALIZATIONS = 100
LABELS = {
    "mean_delay_ns": "mean excess delay, ns",
    "rms_delay_ns": "RMS delay spread, ns",
    "taps_within_10_db": "taps within 10 dB of the peak",
    "taps_for_85_percent": "taps that hold 85 % of the energy",
    "percent_in_100_taps": "energy in the first 100 taps, %",
    "percent_after_prefix": "energy after the prefix, %",
}


@click.command(cls=options.Command)
@options.channel
@options.count("--realizations", "Channels.  [default: 100, or all in a file]")
@options.setting("--prefix", "CHIPS", "Length of the cyclic prefix.")
@options.config
@options.seed
@options.out(None, "Write the responses to this .npy file.", folder=False)
@click.option(
    "--plot",
    type=options.OUTPUT_FILE,
    help="A .png, .pdf or .svg file.  [default: beside --out, or build/channel/channel.png]",
)
@options.as_json
def command(
    given: CommandOptions, realizations: int | None, seed: int, out: Path | None, plot: Path | None
) -> None:
    """Draw or read impulse responses, print their statistics and plot them.

    The responses are at 8 GHz, and start at their first arrival. They are the ones that
    `scfde ber` uses with the same seed, so give --channel cm2 for the whole of that model.
    """
    settings = given.settings()
    plot = _reserve(out, plot)
    held = file_responses(settings)
    is_model = channel_count(settings) is None and held <= 1  # One profile is a model too.
    count = realizations or (DEFAULT_REALIZATIONS if is_model else held)
    with console.progress("channels") as advance:
        found = survey(settings, count, seed, advance)
    with all_or_none():
        if out:
            found.save(out)
        plots.style.save(plots.channel.channel_figure(found), plot)
    if out:
        console.note(f"wrote {out}: {count} × {len(found.profile)} taps")
    console.note(f"wrote {plot}")
    summary = found.summary()
    records = [{"statistic": name, **values} for name, values in summary.items()]
    facts = {"seed": seed, "realizations": count, "taps": len(found.profile)}
    reading = {"read_as": line} if (line := how_read(settings)) else {}
    result = document("channel", settings=settings, **facts, **reading, records=records)
    console.print_json(result)
    rows = [[LABELS[name], *(f"{v:.2f}" for v in row.values())] for name, row in summary.items()]
    title = f"{settings.channel_name}: {quantity(count, 'realisation')} at 8 GHz"
    console.print_table(["", "mean", "deviation", "least", "most"], rows, title)


def _reserve(out: Path | None, plot: Path | None) -> Path:
    """Check both outputs, and return the plot's."""
    if out and out.suffix.lower() != ".npy":
        raise InputError(f"--out writes a NumPy array; end its name in .npy, not {out.name!r}")
    beside = out.with_suffix(".png") if out and not plot else None
    chosen = plot or beside or Path("build/channel/channel.png")
    figures.check_suffix(chosen, "--plot")
    reserve(out, None if beside else chosen, beside=beside)
    return chosen
