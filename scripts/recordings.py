"""What `scfde detect` and `scfde export` share: a recording's options, and opening it."""

from pathlib import Path
from typing import Any

import click

from scfde.model.arrays import Int8
from scfde.model.errors import InputError
from scfde.model.io.recordings import Recording, open_recording
from scfde.model.settings import Settings
from scfde.scripts.options import number, section

READING = ("sample_rate", "samples_per_chip", "datatype", "variable")
options = section(
    "Reading a recording",
    number("--sample-rate", "HZ", "The sample rate, if the file does not give it."),
    number("--samples-per-chip", "S", "The sample rate divided by the chip rate."),
    click.option(
        "--datatype", metavar="TYPE", help="The type of raw I/Q: cf32_le, ci16_be, cu8, …"
    ),
    click.option("--variable", metavar="NAME", help="The samples in a .mat or .npz file."),
    number("--gain", "G", "Scale by G.  [default: to unit mean power]"),
)


def opened(path: Path, settings: Settings, pilots: Int8 | None, **reading: Any) -> Recording:
    """The recording, with these `pilots` if any. `reading` has the options of `READING`."""
    rate, per_chip = reading.pop("sample_rate"), reading.pop("samples_per_chip")
    if rate is not None and per_chip is not None:
        raise InputError("give --sample-rate or --samples-per-chip, not both")
    if pilots is not None and settings.algorithm.has_preamble:
        raise InputError(f"{settings.algorithm} trains on its preamble; leave out --pilots")
    recording = open_recording(path, **reading)
    if pilots is not None:
        recording.pilots = pilots
    if rate is not None or per_chip is not None:
        recording.sample_rate = per_chip * settings.chip_rate if rate is None else rate
    return recording
