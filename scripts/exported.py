"""Reading back the folder that `scfde export` wrote."""

from dataclasses import dataclass
from pathlib import Path

import click

from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import Design
from scfde.flow.export.files import read_sources
from scfde.flow.export.folder import PILOT_RAM, file_prefix
from scfde.model.arrays import Int8
from scfde.model.errors import InputError, unknown
from scfde.model.io.recordings import read_pilots
from scfde.model.settings import Settings
from scfde.rtl.axi.registers import register_map
from scfde.scripts.given import CommandOptions
from scfde.scripts.options import Count
from scfde.studies.io.config import read_config


@dataclass(frozen=True)
class Exported:
    """A core as its files have it now. `pilots` are those that its pilot RAM starts with."""

    design: Design
    settings: Settings
    formats: Formats
    training: int
    pilots: Int8 | None


def read_export(folder: Path, top: str | None = None) -> Exported:
    """The core called `top` in `folder`, or the only one there."""
    top = _top(folder, top)
    prefix = file_prefix(folder, top)
    path = folder / f"{prefix}settings.toml"
    for needed in (path, folder / "rtl" / f"{top}.f"):
        if not needed.is_file():
            raise InputError(f"{needed} is missing, as in an export of scfde 0.1.0; export again")
    config = read_config(path)
    words = Path(str(config.options.get("formats")))
    # A file of that name in the working directory is another core's.
    if not (words.is_file() and (words.is_absolute() or words.is_relative_to(folder))):
        raise InputError(f"{path} must name one formats file beside it, not {words}; export again")
    try:
        training = Count(0).convert(config.options.get("train"), None, None)
    except click.BadParameter:
        raise InputError(f"{path} must give `train`, the blocks that train after a reset") from None
    settings, formats = CommandOptions(config.settings, (words,), command="verify axi").hardware()
    ram = folder / f"{prefix}{PILOT_RAM}"
    pilots = read_pilots(ram, settings.block_size, settings.modulation) if ram.exists() else None
    if pilots is not None and not (settings.packets and len(pilots) == training):
        raise InputError(f"{ram} does not fit `packets` and `train` of {path}; export again")
    described = (folder / "regs" / f"{top}.svd").read_bytes()
    for register in register_map(settings, formats, training):
        if f"<name>{register.name}</name>".encode() not in described:
            raise InputError(
                f"this core lacks the register {register.name}, which the tests need; "
                f"export it again with --config {path}"
            )
    return Exported(read_sources(folder, top), settings, formats, training, pilots)


def _top(folder: Path, top: str | None) -> str:
    names = sorted(path.stem for path in folder.glob("regs/*.svd"))
    if not names:
        raise InputError(f"{folder} has no regs/*.svd; give the folder that `scfde export` wrote")
    if top is None and len(names) > 1:
        raise InputError(f"{folder} holds the cores {', '.join(names)}; choose one with --name")
    if top not in (None, *names):
        raise unknown("core", str(top), names)
    return top or names[0]
