"""`scfde view`: a look into one trained detector."""

from pathlib import Path
from typing import Any

import click

from scfde.model.algorithms import ALGORITHMS
from scfde.model.errors import quantity
from scfde.scripts import console, figures, options
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.trained import train_one


@click.command(cls=options.Command)
@options.algorithm(ALGORITHMS, own=True)
@options.engine
@options.link
@options.count("--train", "Training blocks.  [default: 500 updates, or 8 frames]", least=0)
@options.count("--test", "Blocks after the training.", 200)
@options.count("--draw", "Which of a study's channel draws, from 0.", 0, least=0)
@options.adaptation
@options.sizes
@options.side_info
@options.config
@options.formats
@options.board
@options.seed
@figures.options(out="build/view.png")
def command(
    given: CommandOptions, width: str | None, title: str | None, out: list[Path], **run: Any
) -> None:
    """Train one detector, and draw the channel, the filter and the soft symbols.

    The channel, the data and the noise are those of that draw in `scfde ber` with the same seed.
    """
    settings = given.settings()
    figures.check(out)
    if width is not None:
        plots.style.inches(width)
    engine = given.engine(run["engine"].lower(), settings)
    train = given.training(settings, run["train"])
    seen = train_one(settings, engine, train, run["test"], run["seed"], run["draw"])
    tally = seen.tally
    facts = {"bits": tally.bits, "errors": tally.errors, "ber": tally.ber, "sinr_db": tally.sinr_db}
    errors = quantity(tally.errors, "error")
    console.note(f"{errors} in {tally.bits:,} bits, SINR {tally.sinr_db:.2f} dB")
    figure = plots.detector.detector_figure(seen, width, title)
    figures.save(figure, out, "view", settings=seen.conditions, **facts)
