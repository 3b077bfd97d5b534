"""`scfde export`: the core as a self-contained folder."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from scfde.flow.export import Forecast, export
from scfde.model.errors import InputError
from scfde.model.io.recordings import read_pilots
from scfde.model.settings import with_training
from scfde.rtl.axi.registers import fingerprint, hardware_settings
from scfde.scripts import console, options, recordings
from scfde.scripts.given import CommandOptions
from scfde.studies.io.documents import document


@options.at_full_rate
@click.command(cls=options.Command)
@options.core
@options.wrapper
@options.formats
@options.core_training
@click.option("--pilots", type=options.FILE, help="For --capture, and the RAM of --packets.")
@click.option("--name", default="scfde_axi", help="The top module's name: letters, digits and _.")
@options.split_files
@click.option("--mhz", default=100.0, help="The clock of the timing constraints.")
@options.family("The FPGAs for the estimate of resources. A buffer must fit the ECP5.")
@options.count("--blocks", "Blocks in the vectors.  [default: six updates, or the capture]")
@click.option("--capture", type=options.FILE, help="Make the test vectors from this recording.")
@recordings.options
@options.link
@options.seed
@options.out("build/export", "The folder to write.")
@options.as_json
def command(given: CommandOptions, train: int | None, name: str, out: Path, **rest: Any) -> None:
    """Write the core as Verilog, with register map, constraints and test vectors.

    The link's options describe where the core will work: its SINR is measured there, and a core
    that would lose lock there is refused. The vectors come from that link too, or from --capture,
    which is read as `scfde detect` reads it.
    """
    settings, formats = given.hardware()
    pilots = rest["pilots"] and read_pilots(
        rest["pilots"], settings.block_size, settings.modulation
    )
    reading = {option: rest.pop(option) for option in recordings.READING}
    found: list[Forecast] = []
    with ExitStack() as stack:
        if path := rest["capture"]:
            given.ignore("the vectors come from --capture", "seed")
            recording = stack.enter_context(recordings.opened(path, settings, pilots, **reading))
            rest |= {"capture": recording, "pilots": pilots if settings.packets else None}
            pilots = recording.pilots
        elif typed := [given.typed[o] for o in (*reading, "gain") if o in given.typed]:
            raise InputError(f"{typed[0]} describes a recording; give --capture, or leave it out")
        else:
            rest |= {"pilots": pilots, "gain": None}
        if train is None and pilots is not None:
            train = len(pilots)
        train = given.training(settings, train)
        settings = with_training(settings, train)
        files = export(
            out, settings, formats, training=train, top=name, listener=found.append, **rest
        )
    (forecast,) = found
    identifier = f"0x{fingerprint(settings, formats):08X}"
    facts: dict[str, Any] = {"top": name, "fingerprint": identifier, "files": files}
    facts |= {"train": train, "sinr_db": forecast.sinr_db, "family": forecast.family}
    facts |= {**forecast.resources._asdict(), "notes": forecast.sentences()}
    facts |= asdict(forecast.limits) if forecast.limits else {}
    console.print_json(document("export", settings=hardware_settings(settings), **facts))
    interval = (
        "" if settings.algorithm.has_preamble else f", update interval {settings.update_interval}"
    )
    readme = next(file for file in files if file.name.endswith("README.md"))
    console.print_text(
        f"{name}: {settings.algorithm}{interval}, "
        f"fingerprint {identifier}\n{len(files)} files in {out}; start with {readme}"
    )
    console.print_text("\n".join(forecast.sentences()))
