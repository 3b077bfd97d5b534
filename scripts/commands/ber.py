"""`scfde ber`: a Monte-Carlo study of the bit error rate."""

from typing import Any

import click

from scfde.fixedpoint.core import MIN_BLOCK_CLOCKS
from scfde.model.algorithms import ALGORITHMS
from scfde.model.errors import InputError
from scfde.model.settings import Settings
from scfde.scripts import options, study
from scfde.scripts.given import CommandOptions
from scfde.studies.ber import sweep
from scfde.studies.hardware.intervals import at_core_intervals
from scfde.studies.io.config import axes_of, split

WIDE = 4


@click.command(cls=options.Command)
@options.algorithm(ALGORITHMS, own=True)
@options.engine
@study.options(
    "build/ber",
    options.count("--timeline", "Add BER and SINR against time, in windows of this many blocks."),
    options.count("--packet-bits", "Add the error rate of packets of this many information bits."),
    click.option("--code", metavar="conv-k7", help="Add the BER after soft Viterbi decoding."),
    options.numbers(
        "--soft-bits",
        metavar="BITS",
        kind=options.Count(0),
        help="Bits per soft symbol for the decoder; a list is a sweep.  [default: 0, for all]",
    ),
)
@options.section("The link", options.uplink, options.setting("--crystal-ppm", "PPM"))
@options.section(
    "Packets",
    options.switch(
        "--packets",
        "Send each draw as one packet through the core's buffer and timing, and add the goodput. "
        "By default a packet has 12,000 bits, and the core takes 4 symbols per clock.",
    ),
    options.switch(
        "--front-end",
        "Give the receiver a converter's samples, with DC and packets at random times and levels, "
        "and add what it misses. This implies --packets and --carrier-loop.",
    ),
    options.setting("--gap-blocks", "G"),
    options.setting("--buffer-blocks", "B"),
)
@options.section(
    "Hardware",
    click.option(
        "--core-intervals",
        is_flag=True,
        help="Adapt only as often as the core that `scfde export` would build.",
    ),
)
def command(given: CommandOptions, engine: str, core_intervals: bool, **rest: Any) -> None:
    """Measure bit error rates, with 95 % intervals.

    The engine and every setting take a comma list, and all combinations run on the same channels,
    data and noise. After Ctrl-C, the same command resumes.

    \b
      scfde ber --algorithm da-rls,da-cg --engine float,fixed --snr 0:2:12
      scfde ber --snr 10 --set forgetting=0.9,0.99,0.999 --learning
      scfde ber --snr 14:2:20 --semi-analytic --test 0
      scfde ber --uplink --algorithm da-rls,sce-rls,mmse,mf-bound
      scfde ber --engine fixed --formats short.toml --formats long.toml
      scfde ber --engine float,fixed --baseline float --target-ber 1e-3
      scfde ber --snr 0:4 --code conv-k7 --packet-bits 1000 --test 630
      scfde ber --packets --algorithm sce-golay --snr 10:2:16
      scfde ber --front-end --algorithm sce-golay --snr 14 --crystal-ppm 0,40
    """
    if core_intervals and "update_interval" in given.typed:
        raise InputError("give --core-intervals or --update-interval, not both")
    axes = given.axes(algorithm="da-rls")
    axes["snr_db"] = axes.pop("snr_db", study.SNR_DB)  # Last, so that it changes fastest.
    packets = any([*axes.get("packets", ()), *axes.get("front_end", ())])
    if packets and min(axes.get("block_size", [Settings.block_size])) >= WIDE * MIN_BLOCK_CLOCKS:
        axes.setdefault("symbols_per_clock", [WIDE])
    names, trials = split("engine", engine.lower()), []
    for algorithm in axes.pop("algorithm"):
        engines = [each for name in names for each in given.engines_for(name, algorithm)]
        trials += sweep(engine=engines, **axes_of(algorithm, axes))
    given.review([trial.settings for trial in trials])
    if not packets:
        given.ignore("only packets pass through the buffer; add --packets", "buffer_blocks")
    if rest["train"]:
        given.ignore("--train counts the frames of the preamble too", "preamble_frames")
    given.review_engines(names)
    if core_intervals:
        trials = [at_core_intervals(trial) for trial in trials]
    elif packets and "update_interval" not in given:
        trials = [at_core_intervals(t) if _adapts_on_data(t.settings) else t for t in trials]
    study.run(given, trials, **rest)


def _adapts_on_data(settings: Settings) -> bool:
    """Whether the detector has a core that an update on every block of a payload would stall."""
    return settings.algorithm.has_hardware and (settings.track or settings.carrier_loop)
