"""The exported folders.

A core's has its Verilog, settings, register map, constraints, vectors and their bench. A board's
has the gateware as Verilog, for an FPGA whose PLL and pins its user adds.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from scfde.fixedpoint.emulator.program import has_emulator
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.beats import Beat, Vectors
from scfde.flow.builds import Design, elaborate_once
from scfde.flow.export.design import DEFAULT_TOP, axi_design, stored_pilots, training_blocks
from scfde.flow.export.files import (
    TIMESCALE,
    check_name,
    plain_names,
    source_files,
    with_file_list,
    write_folder,
)
from scfde.flow.export.forecast import Forecast, forecast
from scfde.flow.export.reception import recorded_samples, shipped_samples, vectors_of
from scfde.flow.export.texts import (
    comment,
    describe,
    implementation_facts,
    implementation_files,
    render,
)
from scfde.flow.export.vectors import (
    bench_packets,
    most_blocks,
    recorded_frames,
    recorded_vectors,
    shipped_vectors,
)
from scfde.flow.lint import waivers
from scfde.model.arrays import Int8
from scfde.model.errors import InputError
from scfde.model.io.files import all_or_none, check_outputs, remove
from scfde.model.io.recordings import Recording
from scfde.model.settings import Settings, options_in_use, with_training
from scfde.rtl.axi.ports import resets_for_packets
from scfde.rtl.axi.registers import hardware_settings
from scfde.rtl.board.protocol import BAUD, CLOCK_MHZ, Description
from scfde.rtl.board.top import LEDS, Top
from scfde.rtl.board.uart import MIN_DIVISOR
from scfde.rtl.front_end.crossing import Crossing
from scfde.version import __version__

PILOT_RAM = "pilot-ram.csv"
# The settings of the link that `scfde detect` reads to synchronise a recording.
RECEIVER = ("taps", "codes", "chip_ns", "rolloff")
_OPTIONAL = ("symbols_per_clock", "train_interval", "carrier_loop", "buffer_blocks", "packets")
_WEIGHTS_HEADING = "// imaginary_real, for phase 0, 1, ... of bin 0, then of bin 1, ..."
BOARD_TOP = "scfde_board"
CLOCKS_MHZ = range(MIN_DIVISOR * BAUD // 10**6, 1001)


@all_or_none()
def export(
    folder: Path | str,
    settings: Settings,
    formats: Formats | None = None,
    *,
    training: int | None = None,
    top: str = DEFAULT_TOP,
    blocks: int | None = None,
    seed: int = 0,
    pilots: Int8 | None = None,
    capture: Recording | None = None,
    gain: float | None = None,
    split: bool = False,
    mhz: float = 100.0,
    family: str = "ecp5",
    listener: Callable[[Forecast], object] = lambda found: None,
) -> list[Path]:
    """Write the core and all that goes with it into `folder`, and return the files.

    `training`, `top` and `pilots` are as for `axi_design`. The vectors are `blocks` blocks, or
    enough for six updates, of the link that `settings` and `seed` give. With a `capture` they are
    its first `blocks` or all, times `gain` or at unit mean power. `split` gives each module a file
    of its own, and `mhz` is the clock of the constraints. A core that cannot work is refused, as
    `forecast` finds for this `family` of FPGAs; `listener` gets the forecast of any other.

    Files of an earlier export of this name are replaced, unless one was edited: then nothing is.
    Beside another core, the files whose names do not hold `top` get it as a prefix.
    """
    folder, formats = Path(folder), checked_formats(settings, formats)
    most = most_blocks(settings)
    if blocks is not None and not 1 <= blocks <= most:
        raise InputError(f"the test vectors hold 1 to {most} blocks of this size, not {blocks}")
    if capture is None and gain is not None:
        raise InputError("a gain scales a capture; give one, or leave the gain out")
    check_name(top)
    check_outputs(folder / f"{file_prefix(folder, top)}README.md", folder / "rtl" / f"{top}.v")
    facts = implementation_facts(top, mhz)
    training = training_blocks(settings, training, pilots if capture is None else capture.pilots)
    settings = with_training(settings, training)
    recorded = recorded_samples if settings.front_end else recorded_frames
    frames = None if capture is None else recorded(capture, settings, blocks, gain)
    stored = stored_pilots(settings, training, pilots)
    listener(found := forecast(settings, formats, training, family))
    design = axi_design(settings, formats, training=training, top=top, pilots=pilots)
    if settings.front_end:
        frames = frames or shipped_samples(settings, training, blocks, seed)
        vectors = vectors_of(settings, formats, frames)
    elif frames is None:
        vectors, frames = shipped_vectors(settings, formats, training, blocks, seed)
    else:
        vectors = recorded_vectors(settings, formats, frames)
    prefix, sources = file_prefix(folder, top), source_files(design, split)
    facts |= describe(settings, formats, training, top, pilots is not None) | {"prefix": prefix}
    facts |= {"banner": render("banner", **facts), "ports": design.ports, "vectors": vectors}
    facts |= {"sources": list(sources), "frames": frames, "recorded": capture is not None}
    facts |= {"forecast": found, "packets": bench_packets(settings), "digits": _digits(design)}
    vector_files = _vector_files(vectors, design, prefix)
    facts["vector_files"] = [Path(name).stem.removeprefix(prefix) for name in vector_files]
    facts["uses_ram"] = resets_for_packets(settings) and len(vectors.pilots) <= max(training, 1)
    facts["ram_is_filled"] = vectors.pilots == stored[: len(vectors.pilots)]
    templates = {
        f"{prefix}README.md": "readme.md",
        f"{top}.core": "fusesoc.core",
        f"regs/{prefix}registers.md": "registers.md",
        f"regs/{top}.h": "header.h",
        f"regs/{top}.svd": "device.svd",
        f"sim/{top}_tb.v": "bench.v",
    }
    files: dict[str, str | bytes] = {
        **{name: render(template, **facts) for name, template in templates.items()},
        **with_file_list(sources, top),
        **implementation_files(facts),
        **vector_files,
        f"rtl/{top}.vlt": waivers(design, split),
        f"sim/{prefix}capture.npz": frames.npz(),
    }
    if settings.front_end:
        files |= _crossing_files(facts)
    remove(folder / f"{prefix}{PILOT_RAM}")
    if pilots is not None:
        rows = (",".join(f"{int(symbol.real):+d}" for symbol in block) for block in pilots)
        files[f"{prefix}{PILOT_RAM}"] = "".join(f"{row}\n" for row in rows)
    values = _stored_settings(settings) | {"train": training, "gain": frames.gain}
    return write_folder(folder, top, files, values, formats, prefix)


def _crossing_files(facts: dict[str, Any]) -> dict[str, str]:
    """The clock crossing is a design of its own, since a converter's interface may bring one."""
    name, width = f"{facts['top']}_crossing", facts["ports"]["s_axis_samples_tdata"].width
    verilog = elaborate_once(lambda: Crossing(width), name, ["crossing", width]).verilog
    return {
        f"crossing/{name}.v": f"{TIMESCALE}{plain_names(verilog, name)}",
        **{
            f"crossing/{name}.{kind}": render(f"crossing.{kind}", **facts)
            for kind in ("xdc", "lpf")
        },
    }


def _stored_settings(settings: Settings) -> dict[str, Any]:
    names, values = (
        [*_OPTIONAL, *options_in_use(settings, *RECEIVER, "modulation", "front_end")],
        settings.to_dict(),
    )
    return hardware_settings(settings) | {name: values[name] for name in names}


def file_prefix(folder: Path, top: str) -> str:
    """The plain names belong to the first core in a folder, whose bench reads those vectors."""
    others = (bench for bench in folder.glob("sim/*_tb.v") if bench.name != f"{top}_tb.v")
    taken = any(b'"sim/chips.hex"' in bench.read_bytes() for bench in others)
    return f"{top}_" if taken or (folder / f"sim/{top}_chips.hex").exists() else ""


def _digits(design: Design) -> dict[str, int]:
    """The hex digits that each port has in the vectors."""
    least = {name: 2 if name.endswith("tuser") else 1 for name in design.ports}
    return {name: max(-(-port.width // 4), least[name]) for name, port in design.ports.items()}


def _vector_files(vectors: Vectors, design: Design, prefix: str) -> dict[str, str]:
    digits = _digits(design)

    def beats(stream: list[Beat], port: str) -> list[str]:
        user, data = digits[f"{port}_tuser"], digits[f"{port}_tdata"]
        rows = (f"{beat.user:0{user}x}_{beat.last}_{beat.data:0{data}x}" for beat in stream)
        return ["// TUSER_TLAST_TDATA", *rows]

    word = 1 << 32
    weights = (f"{im % word:08x}_{re % word:08x}" for re, im in vectors.weights)
    files = {"symbols": beats(vectors.symbols, "m_axis_symbols")}
    if sample_digits := digits.get("s_axis_samples_tdata"):
        files["chips"] = ["// TDATA", *(f"{b.data:0{sample_digits}x}" for b in vectors.chips)]
        marks = ((*(beat.report or (0, 0)), beat.cut, beat.end) for beat in vectors.symbols)
        files["marks"] = [
            "// SNR_OFFSET_CUT_END",
            *("{:08x}_{:08x}_{}_{}".format(*m) for m in marks),
        ]
    else:
        files["chips"] = beats(vectors.chips, "s_axis_chips")
        files["weights"] = [_WEIGHTS_HEADING, *weights]
    if pilot_digits := digits.get("s_axis_pilots_tdata"):
        files["pilots"] = ["// TDATA", *(f"{row:0{pilot_digits}x}" for row in vectors.pilots)]
    return {f"sim/{prefix}{name}.hex": "\n".join(lines) + "\n" for name, lines in files.items()}


@all_or_none()
def export_board(
    folder: Path | str,
    settings: Settings,
    formats: Formats | None = None,
    *,
    clock_mhz: int = CLOCK_MHZ,
    top: str = BOARD_TOP,
    split: bool = False,
) -> list[Path]:
    """Write the core, the link emulator and the serial link into `folder`, and return the files.

    The serial line's rate is derived from `clock_mhz`, so the design must get that very clock.
    """
    folder, description = Path(folder), Description.of(settings, formats)
    check_name(top)
    if clock_mhz not in CLOCKS_MHZ:
        raise InputError(f"the clock must be {CLOCKS_MHZ[0]} to {CLOCKS_MHZ[-1]} whole MHz")
    check_outputs(folder / "README.md", folder / "rtl" / f"{top}.v")
    facts = {"top": top, "version": __version__, "mhz": clock_mhz, "baud": BAUD, "leds": LEDS}
    facts |= {"settings": description.built_in, "fingerprint": description.fingerprint}
    facts["has_emulator"] = has_emulator(settings)
    key = ["board", description.to_dict(), clock_mhz]
    verilog = elaborate_once(lambda: Top(description, clock_mhz), top, key).verilog
    banner = comment(render("board_banner", **facts))
    design = Design(top, f"{banner}\n\n{TIMESCALE}{plain_names(verilog, top)}")
    files = with_file_list(source_files(design, split), top)
    files["README.md"] = render("board_readme.md", **facts)
    return write_folder(folder, top, files, description.built_in, description.formats)
