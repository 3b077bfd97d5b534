"""The board's gateware as Verilog, for an FPGA whose PLL and pins its user adds."""

from pathlib import Path

from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import Design, elaborate_once
from scfde.flow.export.files import (
    TIMESCALE,
    check_name,
    plain_names,
    source_files,
    with_file_list,
    write_folder,
)
from scfde.flow.export.texts import comment, render
from scfde.model.errors import InputError
from scfde.model.io.files import all_or_none, check_outputs
from scfde.model.settings import Settings
from scfde.rtl.board.protocol import BAUD, CLOCK_MHZ, Description
from scfde.rtl.board.top import LEDS, Top
from scfde.rtl.board.uart import MIN_DIVISOR
from scfde.version import __version__

BOARD_TOP = "scfde_board"
CLOCKS_MHZ = range(MIN_DIVISOR * BAUD // 10**6, 1001)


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
    key = ["board", description.to_dict(), clock_mhz]
    verilog = elaborate_once(lambda: Top(description, clock_mhz), top, key).verilog
    banner = comment(render("board_banner", **facts))
    design = Design(top, f"{banner}\n\n{TIMESCALE}{plain_names(verilog, top)}")
    files = with_file_list(source_files(design, split), top)
    files["README.md"] = render("board_readme.md", **facts)
    return write_folder(folder, top, files, description.built_in, description.formats)
