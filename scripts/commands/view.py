"""`scfde view`: a look into one trained detector, or into one packet's acquisition."""

from pathlib import Path
from typing import Any

import click

from scfde.model.algorithms import ALGORITHMS
from scfde.model.errors import quantity, warn
from scfde.scripts import console, figures, options
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.trained import Received, receive_one, train_one


@click.command(cls=options.Command)
@options.algorithm(ALGORITHMS, own=True)
@options.engine
@options.link
@options.uplink
@options.switch("--front-end", "Show how the front end acquires one packet.")
@options.setting("--crystal-ppm", "PPM", "One crystal's error, on the carrier and the chip clock.")
@options.count(
    "--train", "Training blocks.  [default: 500 updates, 100 in a packet, or 8 frames]", least=0
)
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
    With --front-end, it draws the sync detector's metric, the estimated channel and the drift of
    one packet, whose payload is the --test blocks.
    """
    settings = given.settings()
    figures.check(out)
    if width is not None:
        plots.style.inches(width)
    engine = given.engine(run["engine"].lower(), settings)
    train = given.training(settings, run["train"])
    look = receive_one if settings.front_end else train_one
    seen = look(settings, engine, train, run["test"], run["seed"], run["draw"])
    tally = seen.tally
    facts = {name: getattr(tally, name) for name in ("bits", "errors", "ber", "sinr_db")}
    errors = quantity(tally.errors, "error")
    if tally.bits:
        console.note(f"{errors} in {tally.bits:,} bits, SINR {tally.sinr_db:.2f} dB")
    if isinstance(seen, Received):
        facts |= {f"packets_{name}": count for name, count in seen.counts._asdict().items()}
        facts["crystal_ppm"] = seen.crystal_ppm
        if not seen.counts.found:
            cause = "its header was rejected" if seen.counts.rejected else "it raised no alarm"
            warn(f"the packet was missed, as {cause}; raise --snr or the level")
        elif seen.counts.lost:
            warn("the packet was cut at a midamble; raise --snr, or lower --crystal-ppm")
        figure = plots.detector.packet_figure(seen, width, title)
    else:
        figure = plots.detector.detector_figure(seen, width, title)
    figures.save(figure, out, "view", settings=seen.conditions, **facts)
