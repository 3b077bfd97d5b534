"""`scfde verify`: the evidence that the core is right, and that its benches would find a fault."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import click

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.errors import CheckError, InputError
from scfde.model.io.files import all_or_none, verdict_in, write_text
from scfde.model.settings import Settings, core_name
from scfde.scripts import console, options
from scfde.scripts.given import CommandOptions
from scfde.studies.io.documents import document, save_document, text
from scfde.studies.io.fields import result_field

# Small, but with every part: a twiddle multiplier, folded weights, frame ends in all lanes.
SMALL = {"block_size": 16, "spreading": 4, "prefix": 3, "taps": 3}
BLOCK_CHECKED, MUTATED = ["da-rls", "da-cg"], ["da-rls", "da-cg-geared"]
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
WITH_VERILOG = ("verilog", "name", "simulator", "out", "as_json")

output = options.together(options.out("build/verify", "Folder for the result."), options.as_json)


def cores(default: Sequence[str] = HARDWARE_ALGORITHMS) -> Callable[[options.F], options.F]:
    """The options of a check of several cores. `default` is what --help shows."""
    algorithm = options.algorithm(default=",".join(default))
    core = options.together(algorithm, options.sizes, options.width, options.loop, options.config)
    return options.together(core, options.formats, output)


class Check(options.SectionedCommand):
    """A subcommand, whose verdict goes into a JSON file of its name."""

    def invoke(self, ctx: click.Context) -> Any:
        with verdict_in(ctx.params["out"] / f"{self.name}.json"):
            return super().invoke(ctx)


@click.group()
def command() -> None:
    """Run the formal proofs, lint, AXI tests, netlist check, coverage and mutation."""


command.command_class = Check


@command.command()
@cores()
@options.wrapper
def lint(given: CommandOptions, out: Path, as_json: bool) -> None:
    """Lint the exported Verilog of each detector with Verilator's -Wall."""
    from scfde.flow.export import axi_design
    from scfde.flow.lint import lint

    records, warnings = [], []
    for settings, formats in _cores(given):
        design = axi_design(settings, formats)
        found = lint(design)
        lines = len(design.verilog.splitlines())
        records.append({**_core(settings), "lines": lines, "warnings": len(found)})
        warnings += [f"{core_name(settings)}: {warning}" for warning in found]
    _finish("lint", records, out, as_json, warnings=warnings)
    if warnings:
        raise CheckError(f"{len(warnings)} warnings; the first is for {warnings[0]}")


@command.command()
@cores(BLOCK_CHECKED)
@click.option("--simulator", default="verilator", help="verilator or icarus.")
def blocks(given: CommandOptions, simulator: str, out: Path, as_json: bool) -> None:
    """Check each block of the core alone; this narrows down a mismatch of `scfde sim`."""
    from scfde.tb.benches.blocks import BLOCKS
    from scfde.tb.benches.run import play

    records, faults = [], []
    for settings, formats in _cores(given, algorithm=BLOCK_CHECKED):
        for name, bench in BLOCKS.items():
            outcome = play(*bench(settings, formats), simulator)
            counts = {"words_compared": outcome.words_compared, "mismatches": outcome.mismatches}
            records.append({**_core(settings), "block": name, **counts})
            faults += [f"{core_name(settings)} differs {outcome.first}"] if outcome.first else []
    _finish("blocks", records, out, as_json, mismatches=faults)
    if faults:
        raise CheckError(faults[0])


@options.at_full_rate
@command.command()
@options.core
@options.wrapper
@options.count("--train", "Pilot blocks of the packets that it sends.", 6, least=3)
@options.formats
@click.option("--simulator", default="verilator", help="verilator or icarus.")
@click.option("--verilog", type=FOLDER, help="Test this export, with its own settings and formats.")
@click.option("--name", help="Its top module, if that folder holds several cores.")
@output
def axi(
    given: CommandOptions, train: int, simulator: str, out: Path, as_json: bool, **chosen: Any
) -> None:
    """Test the exported core through its AXI ports, against the bit-true model.

    That is a fresh export with these options, or the files in --verilog, edited or not.
    """
    from scfde.scripts.exported import read_export
    from scfde.tb.axi.suite import check_axi

    files: dict[str, Any] = {}
    if chosen["verilog"]:
        if extra := [flag for name, flag in given.typed.items() if name not in WITH_VERILOG]:
            raise InputError(
                f"--verilog takes the settings and formats of its folder; leave out {extra[0]}"
            )
        core = read_export(chosen["verilog"], chosen["name"])
        settings, formats, train = core.settings, core.formats, core.training
        files = {"design": core.design, "pilots": core.pilots}
    elif chosen["name"] is not None:
        raise InputError("--name chooses a core in the folder of --verilog; give both, or neither")
    else:
        settings, formats = given.hardware()
    records: list[dict[str, Any]] = []
    try:
        with console.progress(core_name(settings)) as advance:

            def note(test: dict[str, Any]) -> None:
                records.append({**_core(settings), "test": test["test"], "passed": test["passed"]})
                advance(test["number"], test["of"])

            check_axi(settings, formats, simulator, train, **files, listener=note)
    except CheckError:
        if records:
            _finish("axi", records, out, as_json)
        raise
    _finish("axi", records, out, as_json)


@options.at_full_rate
@command.command()
@options.algorithm(default=",".join(BLOCK_CHECKED))
@options.together(options.adaptation, options.sizes, options.width, options.config)
@options.wrapper
@options.core_training
@options.formats
@options.count("--blocks", "Blocks of the long run, which all adapt.", 200)
@options.count("--seed", "That of `scfde synth`, which decides the copies.", 0, least=0)
@output
def netlist(given: CommandOptions, train: int | None, out: Path, as_json: bool, **run: int) -> None:
    """Simulate the ECP5 netlist that `scfde synth` routes, against the bit-true model."""
    from scfde.tb.netlist import NetlistResult, check_netlist

    records, faults = [], []
    for settings, formats in _cores(given, algorithm=BLOCK_CHECKED):
        settings = given.at_full_rate(settings, checked_formats(settings, formats))
        blocks = given.default_training(settings) if train is None else train
        with console.progress(core_name(settings)) as advance:
            try:
                result = check_netlist(settings, formats, training=blocks, progress=advance, **run)
                records.append({**_core(settings), **asdict(result), "passed": True})
            except CheckError as error:
                blank = dict.fromkeys(field.name for field in fields(NetlistResult))
                records.append({**_core(settings), **blank, "passed": False})
                faults.append(f"the netlist of {core_name(settings)} fails: {error}")
    _finish("netlist", records, out, as_json)
    if faults:
        raise CheckError(faults[0])


@command.command()
@cores()
def coverage(given: CommandOptions, out: Path, as_json: bool) -> None:
    """Measure line, toggle and functional coverage, by default of cores with N = 16, Nc = 4."""
    from scfde.tb.coverage import LINE_GOAL, measure

    results = {s: measure(s, formats) for s, formats in _cores(given, **SMALL)}
    records: list[dict[str, Any]] = []
    missed = []
    for settings, result in results.items():
        records.append(_core(settings))
        for kind, share in vars(result).items():
            records[-1] |= {kind: share.total, f"{kind}_percent": _percent(share.reached)}
            missed += [f"{core_name(settings)} {kind}: {point}" for point in share.missed]
    _finish("coverage", records, out, as_json, missed=missed)
    for settings, result in results.items():
        if not result.passed:
            lacks = ", ".join(result.functions.missed) or f"{LINE_GOAL:.0%} of the lines"
            raise CheckError(f"the bench of {core_name(settings)} does not reach: {lacks}")


@command.command()
@cores(MUTATED)
@options.count("--faults", "Faults per core.", 150)
@options.seed
def mutation(given: CommandOptions, faults: int, seed: int, out: Path, as_json: bool) -> None:
    """Inject random faults into small cores, and count those that the core's bench catches."""
    from scfde.tb.mutation import GOAL, campaign

    records: list[dict[str, Any]] = []
    caught, missed, unseen = [], [], []
    for settings, formats in _cores(given, algorithm=MUTATED, **SMALL):
        name = core_name(settings)
        with console.progress(name) as advance:
            result = campaign(settings, formats, faults, seed, advance)
        changing = len(result.changing)
        counts = {"change_behaviour": changing, "caught": changing - len(result.missed)}
        records.append({**_core(settings), "faults": len(result.faults), **counts})
        records[-1]["percent"] = _percent(result.score)
        caught += [f"{name}: {f.description}, {f.caught}" for f in result.faults if f.caught]
        missed += [f"{name}: {fault.description}" for fault in result.missed]
        unseen += [f"{name}: {f.description}" for f in result.faults if f.differs_at is None]
    _finish("mutation", records, out, as_json, caught=caught, missed=missed, without_effect=unseen)
    if short := [record["algorithm"] for record in records if record["percent"] < 100 * GOAL]:
        raise CheckError(f"{', '.join(short)}: the bench catches under {GOAL:.0%} of the faults")


@command.command()
@click.argument("names", nargs=-1)
@output
def formal(names: tuple[str, ...], out: Path, as_json: bool) -> None:
    """Prove the streams, the gearbox and the casts with SymbiYosys: all, or those in NAMES."""
    from scfde.tb.formal import prove_all

    verdicts = prove_all(names or None)
    _finish("formal", [asdict(verdict) for verdict in verdicts], out, as_json)
    if failed := [verdict for verdict in verdicts if not verdict.passed]:
        raise CheckError(f"{failed[0].name}: {failed[0].detail}")


def _cores(given: CommandOptions, **defaults: Any) -> list[tuple[Settings, Formats]]:
    defaults.setdefault("algorithm", list(HARDWARE_ALGORITHMS))
    return [(s, given.formats_of(s.algorithm)) for s in given.each_algorithm(**defaults)]


def _core(settings: Settings) -> dict[str, Any]:
    return {"algorithm": settings.algorithm, "symbols_per_clock": settings.symbols_per_clock}


def _percent(share: float) -> float:
    """Rounded down, so that a figure never reads as a goal that it misses."""
    return int(1000 * share) / 10


@all_or_none()
def _finish(
    kind: str, records: Sequence[Mapping[str, Any]], out: Path, as_json: bool, **lists: list[str]
) -> None:
    """Print and save the records; each of `lists` goes to a text file beside them."""
    result, saved = document(kind, records=records), [out / f"{kind}.json"]
    save_document(saved[0], result)
    for name, lines in lists.items():
        saved.append(out / f"{kind}-{name.replace('_', '-')}.txt")
        write_text(saved[-1], "".join(f"{line}\n" for line in lines))
    if as_json:
        console.print_json(result)
    else:
        header = [result_field(name).heading for name in records[0]]
        console.print_table(header, [[text(value) for value in r.values()] for r in records])
    console.note(f"\nSaved {', '.join(map(str, saved))}")
