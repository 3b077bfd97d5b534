"""`scfde verify`: the evidence that the core is right, and that its benches would find a fault."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import click

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.export import axi_design
from scfde.flow.lint import lint as lint_design
from scfde.model.algorithms import HARDWARE_ALGORITHMS, TABLE
from scfde.model.errors import CheckError, InputError
from scfde.model.io.files import all_or_none, verdict_in, write_text
from scfde.model.settings import FRONT_END_PREFIXES, Settings, core_name
from scfde.scripts import console, options
from scfde.scripts.exported import read_export
from scfde.scripts.given import CommandOptions
from scfde.studies.io.documents import document, save_document, text
from scfde.studies.io.fields import result_field
from scfde.tb.axi.suite import check_axi
from scfde.tb.benches.blocks import BLOCKS, blocks_of
from scfde.tb.benches.run import play
from scfde.tb.coverage import LINE_GOAL, measure
from scfde.tb.formal import prove_all
from scfde.tb.mutation import GOAL, campaign
from scfde.tb.netlist import NetlistResult, check_netlist

# Small, but with every part: a twiddle multiplier, folded weights, frame ends in all lanes.
SMALL = {"block_size": 16, "spreading": 4, "prefix": 3, "taps": 3}
BLOCK_CHECKED = ["da-rls", "da-cg", "sce-golay"]
MUTATED = ["da-rls", "da-cg-geared", "sce-golay"]
AXI_PILOTS = 6
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
WITH_VERILOG = ("verilog", "name", "simulator", "out", "as_json")

output = options.together(options.out("build/verify", "Folder for the result."), options.as_json)


def cores(default: Sequence[str] = HARDWARE_ALGORITHMS) -> Callable[[options.F], options.F]:
    """The options of a check of several cores. `default` is what --help shows."""
    algorithm = options.algorithm(default=",".join(default))
    core = options.together(algorithm, options.sizes, options.width, options.loop, options.config)
    return options.together(core, options.formats, output)


@dataclass
class Verdict:
    """What a check found. Each of `lists` goes to a text file, and any of `faults` fails it."""

    records: list[dict[str, Any]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    lists: dict[str, list[str]] = field(default_factory=dict)

    def add(self, settings: Settings, **values: Any) -> None:
        """Add a record of the core with these settings."""
        core = {"algorithm": settings.algorithm, "symbols_per_clock": settings.symbols_per_clock}
        self.records.append(core | values)


class Check(options.Command):
    """A subcommand that returns a `Verdict`, which is printed and saved under its name."""

    def invoke(self, ctx: click.Context) -> None:
        path = ctx.params.pop("out") / f"{self.name}.json"
        with verdict_in(path):
            verdict: Verdict = super().invoke(ctx)
            result = document(str(self.name), records=verdict.records)
            lists = {path.with_name(f"{self.name}-{n}.txt"): v for n, v in verdict.lists.items()}
            with all_or_none():
                save_document(path, result)
                for file, lines in lists.items():
                    write_text(file, "".join(f"{line}\n" for line in lines))
            console.print_json(result)
            header = [result_field(name).heading for name in verdict.records[0]]
            console.print_table(header, (list(map(text, row.values())) for row in verdict.records))
            console.note(f"\nSaved {', '.join(map(str, [path, *lists]))}")
            if verdict.faults:
                raise CheckError(verdict.faults[0])


@click.group()
def command() -> None:
    """Run the formal proofs, lint, AXI tests, netlist check, coverage and mutation."""


command.command_class = Check


@command.command()
@cores()
@options.wrapper
def lint(given: CommandOptions) -> Verdict:
    """Lint the exported Verilog of each detector with Verilator's -Wall."""
    verdict, warnings = Verdict(), []
    for settings, formats in _cores(given):
        design = axi_design(settings, formats)
        found = lint_design(design)
        verdict.add(settings, lines=len(design.verilog.splitlines()), warnings=len(found))
        warnings += [f"{core_name(settings)}: {warning}" for warning in found]
    if warnings:
        verdict.faults.append(f"{len(warnings)} warnings; the first is for {warnings[0]}")
    return replace(verdict, lists={"warnings": warnings})


@command.command()
@cores(BLOCK_CHECKED)
@click.option("--simulator", default="verilator", help="verilator or icarus.")
def blocks(given: CommandOptions, simulator: str) -> Verdict:
    """Check each block of the core alone; this narrows down a mismatch of `scfde sim`."""
    verdict = Verdict()
    for settings, formats in _cores(given, algorithm=BLOCK_CHECKED):
        for name in blocks_of(settings):
            outcome = play(*BLOCKS[name](settings, formats), simulator)
            counts = {"words_compared": outcome.words_compared, "mismatches": outcome.mismatches}
            verdict.add(settings, block=name, **counts)
            if outcome.first:
                verdict.faults.append(f"{core_name(settings)} differs {outcome.first}")
    return replace(verdict, lists={"mismatches": verdict.faults})


@options.at_full_rate
@command.command()
@options.core
@options.wrapper
@options.count(
    "--train",
    "Pilot blocks of its packets, or their preamble's frames.  [default: 6, or 8]",
    least=3,
)
@options.formats
@click.option("--simulator", default="verilator", help="verilator or icarus.")
@click.option("--verilog", type=FOLDER, help="Test this export, with its own settings and formats.")
@click.option("--name", help="Its top module, if that folder holds several cores.")
@output
def axi(given: CommandOptions, train: int | None, simulator: str, **chosen: Any) -> Verdict:
    """Test the exported core through its AXI ports, against the bit-true model.

    That is a fresh export with these options, or the files in --verilog, edited or not.
    """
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
        train = train or (
            settings.preamble_frames if settings.algorithm.has_preamble else AXI_PILOTS
        )
    verdict = Verdict()
    with console.progress(core_name(settings)) as advance:

        def note(test: dict[str, Any]) -> None:
            verdict.add(settings, test=test["test"], passed=test["passed"])
            advance(test["number"], test["of"])

        try:
            check_axi(settings, formats, simulator, train, **files, listener=note)
        except CheckError as error:
            if not verdict.records:
                raise
            verdict.faults.append(str(error))
    return verdict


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
def netlist(given: CommandOptions, train: int | None, **run: int) -> Verdict:
    """Simulate the ECP5 netlist that `scfde synth` routes, against the bit-true model."""
    verdict = Verdict()
    for settings, formats in _cores(given, algorithm=BLOCK_CHECKED):
        settings = given.at_full_rate(settings, checked_formats(settings, formats))
        blocks = given.training(settings, train)
        with console.progress(core_name(settings)) as advance:
            try:
                result = check_netlist(settings, formats, training=blocks, progress=advance, **run)
                verdict.add(settings, **asdict(result), passed=True)
            except CheckError as error:
                blank = dict.fromkeys(each.name for each in fields(NetlistResult))
                verdict.add(settings, **blank, passed=False)
                verdict.faults.append(f"the netlist of {core_name(settings)} fails: {error}")
    return verdict


@command.command()
@cores()
@options.front_end
def coverage(given: CommandOptions) -> Verdict:
    """Measure line, toggle and functional coverage, by default of cores with N = 16, Nc = 4."""
    verdict, missed = Verdict(), []
    for settings, formats in _cores(given, **SMALL):
        result, name = measure(settings, formats), core_name(settings)
        verdict.add(settings)
        for kind, share in vars(result).items():
            verdict.records[-1] |= {kind: share.total, f"{kind}_percent": _percent(share.reached)}
            missed += [f"{name} {kind}: {point}" for point in share.missed]
        if not result.passed:
            lacks = ", ".join(result.functions.missed) or f"{LINE_GOAL:.0%} of the lines"
            verdict.faults.append(f"the bench of {name} does not reach: {lacks}")
    return replace(verdict, lists={"missed": missed})


@command.command()
@cores(MUTATED)
@options.count("--faults", "Faults per core.", 150)
@options.seed
def mutation(given: CommandOptions, faults: int, seed: int) -> Verdict:
    """Inject random faults into small cores, and count those that the core's bench catches."""
    verdict, caught, missed, unseen = Verdict(), [], [], []
    for settings, formats in _cores(given, algorithm=MUTATED, **SMALL):
        name = core_name(settings)
        with console.progress(name) as advance:
            result = campaign(settings, formats, faults, seed, advance)
        changing = len(result.changing)
        counts = {"change_behaviour": changing, "caught": changing - len(result.missed)}
        verdict.add(settings, faults=len(result.faults), **counts, percent=_percent(result.score))
        caught += [f"{name}: {f.description}, {f.caught}" for f in result.faults if f.caught]
        missed += [f"{name}: {fault.description}" for fault in result.missed]
        unseen += [f"{name}: {f.description}" for f in result.faults if f.differs_at is None]
    if short := ", ".join(r["algorithm"] for r in verdict.records if r["percent"] < 100 * GOAL):
        verdict.faults.append(f"{short}: the bench catches under {GOAL:.0%} of the faults")
    return replace(verdict, lists={"caught": caught, "missed": missed, "without-effect": unseen})


@command.command()
@click.argument("names", nargs=-1)
@output
def formal(names: tuple[str, ...]) -> Verdict:
    """Prove the streams, the gearbox and the casts with SymbiYosys: all, or those in NAMES."""
    proofs = prove_all(names or None)
    faults = [f"{proof.name}: {proof.detail}" for proof in proofs if not proof.passed]
    return Verdict([asdict(proof) for proof in proofs], faults)


def _cores(given: CommandOptions, **defaults: Any) -> list[tuple[Settings, Formats]]:
    algorithms = defaults.setdefault("algorithm", list(HARDWARE_ALGORITHMS))
    if given.wants_front_end:
        defaults |= {"prefix": FRONT_END_PREFIXES[0]} if "prefix" in defaults else {}
        defaults["algorithm"] = [name for name in algorithms if TABLE[name].takes_carrier_loop]
    return [(s, given.formats_of(s.algorithm)) for s in given.each_algorithm(**defaults)]


def _percent(share: float) -> float:
    """Rounded down, so that a figure never reads as a goal that it misses."""
    return int(1000 * share) / 10
