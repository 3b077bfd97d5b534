"""`scfde board`: build a board's bitstream or Verilog, test a board, or run a simulated one."""

import shlex
from dataclasses import asdict
from pathlib import Path

import click

from scfde.fixedpoint.emulator.program import has_emulator
from scfde.flow.bitstream import build_bitstream
from scfde.flow.export import export_board
from scfde.model.errors import CheckError, ToolError
from scfde.model.io.files import all_or_none, check_outputs
from scfde.rtl.board.boards import pinout_of
from scfde.rtl.board.protocol import Description
from scfde.scripts import console, options
from scfde.scripts.given import CommandOptions
from scfde.studies.io.documents import document, save_document
from scfde.tb.board import Board, VirtualBoard
from scfde.tb.board import selftest as checks


@click.group()
def command() -> None:
    """Build a bitstream or write its Verilog, test a board, or run a simulated one."""


command.command_class = options.Command


@command.command()
@options.core
@options.formats
@click.option("--board", default="ulx3s", type=str.lower, metavar="NAME", help="The board.")
@click.option("--clock", default=75, metavar="MHZ", help="The PLL's clock.")
@options.count("--seed", "Varies the placement.", 0, least=0)
@options.out("build/board", "The folder of the bitstream and its report.")
@options.as_json
@all_or_none()
def build(given: CommandOptions, board: str, clock: int, seed: int, out: Path) -> None:
    """Build the bitstream of the core and its link emulator, which sce-golay and QPSK go without.

    The algorithm, the sizes, the taps, the formats and the rule's constants (λ and δ of RLS) are
    built in. The host sets all else at run time. A design that misses its clock gives no
    bitstream.
    """
    settings, formats = given.core()
    path = out / f"{board}-{settings.algorithm}.bit"
    check_outputs(path, path.with_suffix(".json"))
    built = build_bitstream(settings, formats, board=board, clock_mhz=clock, seed=seed)
    built.save(path)
    facts = {
        "board": built.board,
        "algorithm": settings.algorithm,
        "clock_mhz": built.clock_mhz,
        "fmax_mhz": round(built.fmax_mhz, 1),
        "clocks_per_block": built.clocks_per_block,
        "computed_mbit_per_s": round(built.mbit_per_s, 1),
        **asdict(built.resources),
        "bitstream": str(path),
    }
    built_in = Description.of(settings, formats).built_in
    report = document("bitstream", **facts, seed=seed, settings=built_in, formats=formats)
    save_document(path.with_suffix(".json"), report)
    console.print_json(report)
    console.print_table(["figure", "value"], facts.items())
    console.note(f"\nLoad it with: {pinout_of(board).load} {shlex.quote(str(path))}")


@command.command()
@options.core
@options.formats
@click.option("--clock", default=75, metavar="MHZ", help="The clock that your PLL will give it.")
@click.option("--name", default="scfde_board", help="The top module's name.")
@options.split_files
@options.out("build/board/verilog", "The folder to write.")
@options.as_json
def verilog(given: CommandOptions, clock: int, name: str, split: bool, out: Path) -> None:
    """Write the gateware as Verilog, for any FPGA. You add the PLL and the pins.

    The same settings are built in as for `scfde board build`.
    """
    settings, formats = given.core()
    files = export_board(out, settings, formats, clock_mhz=clock, top=name, split=split)
    facts = {"top": name, "clock_mhz": clock, "files": files}
    console.print_json(document("gateware", algorithm=settings.algorithm, **facts))
    console.print_text(f"{name}: {settings.algorithm}, for a clock of {clock} MHz")
    console.print_text(f"{len(files)} files in {out}; start with {out / 'README.md'}")


@options.at_full_rate
@command.command()
@options.core
@options.formats
@options.board
@options.seed
@options.as_json
def selftest(given: CommandOptions, seed: int) -> None:
    """Check a board's line, core and emulator against the bit-true models.

    Give the options that its bitstream was built with.
    """
    settings = given.settings()
    engine = given.engine("board", settings)
    settings = given.at_full_rate(settings, engine.formats)
    with Board(settings, engine.formats, engine.port) as board:
        steps = list(checks.selftest(board, seed))
        # Only the emulator can feed the core at its rate.
        rates = checks.rates(board, seed) if has_emulator(settings) else None
    facts = {"board": given.port or "simulated", "settings": settings, "records": steps}
    console.print_json(document("selftest", seed=seed, **facts, **(asdict(rates) if rates else {})))
    rows = [(step.name, "passed" if step.passed else "FAILED", step.detail) for step in steps]
    where = given.port or "a simulated board"
    interval = f", update interval {settings.update_interval}," if rates else ""
    title = f"{settings.algorithm}{interval} on {where}"
    console.print_table(["check", "result", "detail"], rows, title)
    if rates:
        console.print_text(
            f"\nboard: {rates.computed_mbit_per_s:.1f} Mbit/s, computed from "
            f"{rates.clock_mhz:g} MHz and {rates.clocks_per_block:.2f} clocks per block of data\n"
            f"fixed: {rates.fixed_mbit_per_s:.1f} Mbit/s, measured on one core, the detector alone"
        )
    if failed := [step.name for step in steps if not step.passed]:
        raise CheckError(
            f"the board's {' and '.join(failed)} gave wrong words; check its power, then build "
            "with a lower --clock"
        )


@command.command()
@options.core
@options.formats
@options.number("--faults", "CHANCE", "How often a byte is dropped, flipped or delayed.", 0.0)
@options.seed
def serve(given: CommandOptions, faults: float, seed: int) -> None:
    """Run a simulated board until Ctrl-C, and print its device for --port."""
    settings = given.settings()
    if not faults:
        given.ignore("only --faults are random", "seed")
    with VirtualBoard(settings, given.formats_of(settings.algorithm), faults, seed) as board:
        print(board.port, flush=True)
        console.note(f"A simulated {settings.algorithm} board is on that port; Ctrl-C unplugs it.")
        board.wait()
    raise ToolError("the simulated board was killed; start it again")
