"""`scfde view`: a look into one trained detector."""

from pathlib import Path

import click

from scfde.model.algorithms import ALGORITHMS
from scfde.model.errors import quantity
from scfde.scripts import console, figures, options
from scfde.scripts.given import CommandOptions
from scfde.studies import plots


@click.command(cls=options.SectionedCommand)
@options.algorithm(ALGORITHMS, own=True)
@options.engine
@options.link
@options.count("--train", "Training blocks.  [default: 500 updates]", least=0)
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
    given: CommandOptions,
    engine: str,
    train: int | None,
    test: int,
    draw: int,
    seed: int,
    width: str | None,
    title: str | None,
    out: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Train one detector, and draw the channel, the filter and the soft symbols.

    The channel, the data and the noise are those of that draw in `scfde ber` with the same seed.
    """
    from scfde.studies.trained import train_one

    settings = given.settings()
    figures.check(out)
    if width is not None:
        plots.style.inches(width)
    train = given.default_training(settings) if train is None else train
    seen = train_one(settings, given.engine(engine.lower(), settings), train, test, seed, draw)
    tally = seen.tally
    facts = {"bits": tally.bits, "errors": tally.errors, "ber": tally.ber, "sinr_db": tally.sinr_db}
    errors = quantity(tally.errors, "error")
    console.note(f"{errors} in {tally.bits:,} bits, SINR {tally.sinr_db:.2f} dB")
    figure = plots.detector.detector_figure(seen, width, title)
    figures.save(figure, out, as_json, "view", settings=seen.conditions, **facts)
