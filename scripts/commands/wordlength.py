"""`scfde wordlength`: the cheapest formats within a loss budget."""

import re
import shlex
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.trainers import signals_of
from scfde.flow.synth import yowasp
from scfde.flow.tools import require
from scfde.model.errors import InputError, unknown
from scfde.model.io.files import check_outputs, protect
from scfde.model.settings import Settings
from scfde.rtl.cost import family_named
from scfde.scripts import console, options, suites
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.io.config import canonical
from scfde.studies.io.documents import document, save_document
from scfde.studies.pool import Pool
from scfde.studies.wordlength import Search
from scfde.studies.wordlength.hardware import check_cost_model, check_on_rtl, synthesized_all

FOLDER = Path("build/wordlength")
RESOURCES = {
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "multipliers": "multipliers",
    "block_rams": "block RAMs",
    "cost": "cost",
}
# The "Made by" line names these options where they differ from their defaults.
_RECORDED = ("family", "max_saturation", "realizations", "seed")


@click.command(cls=options.Command)
@suites.max_loss("The output SINR that may be lost against float.")
@options.family("Whose costs count: the ECP5's or UltraScale+'s.")
@click.option(
    "--hold",
    metavar="SIGNAL=WIDTH,FRACTION",
    multiple=True,
    help="A format to keep, such as input=8,5, or all those of a FILE.toml. May be repeated.",
)
@options.number("--max-saturation", "SHARE", "The share of a signal that may saturate.", 0.003)
@click.option("--portable", is_flag=True, help="Also cover other N and Nc, and other λ or μ.")
@suites.standard_options
@options.uplink
@click.option("--tradeoff", is_flag=True, help="Also plot cost against loss, from 0.01 to 1 dB.")
@click.option("--synth", is_flag=True, help="Also report what Yosys makes of the results.")
@click.option("--rtl/--no-rtl", default=True, help="Run the result on the RTL.")
@click.option("--check-costs", is_flag=True, help="Only compare the cost model with Yosys.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default=FOLDER,
    help="A formats file, F.toml; or a folder for ALGORITHM.toml, the evidence and checkpoints.",
)
@options.as_json
@options.workers
def command(given: CommandOptions, out: Path, **rest: Any) -> None:
    """Search for the cheapest formats within a loss budget.

    The loss is the mean over the channels, in the worst scenario, during training or after it.
    The result is confirmed on unseen channels, in a short soak and on the RTL. The status is 1 if
    the budget cannot be met. After Ctrl-C, the same command resumes.

    \b
      scfde wordlength --algorithm da-rls --max-loss 0.1 --out mine.toml
      scfde wordlength --algorithm da-rls,da-cg --tradeoff
      scfde wordlength --snr 4,12 --users 1,4 --hold input=6,4 --family xcup
    """
    if rest["check_costs"]:
        with given.pool() as pool:
            used = ("check_costs", "family", "workers", "scheduler", "as_json", "set")
            given.ignore("--check-costs has its own designs", *sorted(given.typed.keys() - used))
            _check_costs(rest["family"], pool)
        return
    algorithms = suites.algorithms(given)
    is_file = out.suffix.lower() == ".toml"
    if is_file and len(algorithms) > 1:
        raise InputError("a formats file holds one algorithm; give --out a folder")
    folder, results = FOLDER if is_file else out, []
    paths = [out if is_file else folder / f"{algorithm}.toml" for algorithm in algorithms]
    plot = folder / "tradeoff.png" if rest["tradeoff"] else None
    check_outputs(*paths, *(folder / f"{path.stem}.json" for path in paths), plot)
    with given.pool(folder) as pool:
        searches = [_search(given, algorithm, rest, pool) for algorithm in algorithms]
        # What could fail after minutes of search is tried first.
        if rest["rtl"]:
            require("verilator")
            require("c++")
        if rest["synth"]:
            require("yosys")
            yowasp.version(yowasp.YOSYS)
        for path, search in zip(paths, searches, strict=True):
            evidence = folder / f"{path.stem}.json"
            results.append(_run(search, rest, _made_by(given, search, rest), path, evidence))
            _print_result(results[-1])
            console.note(f"saved {path}, and the evidence in {evidence}")
    if plot:
        plots.style.save(plots.words.tradeoff_figure(results), plot)
        console.note(f"saved {plot}")
    console.print_json(document("wordlengths", results=results) if results[1:] else results[0])


def _search(given: CommandOptions, algorithm: str, chosen: Mapping[str, Any], pool: Pool) -> Search:
    suite = suites.standard(given, algorithm, chosen)
    settings = suite.scenarios[0].settings
    pairs = [pair for text in chosen["hold"] for pair in _held(text, settings).items()]
    if len(held := dict(pairs)) < len(set(pairs)):
        raise InputError("--hold gives one signal two formats; keep one")
    family, share = chosen["family"], chosen["max_saturation"]
    return Search(suite, pool, family=family, held=held, max_saturation=share)


def _run(
    search: Search, chosen: Mapping[str, Any], made_by: str, path: Path, evidence: Path
) -> dict[str, Any]:
    """Write the formats to `path`, and the result that it returns to `evidence`."""
    suite, settings, budget = search.suite, search.settings, chosen["max_loss"]
    best = search.cheapest(budget)
    compared = check_on_rtl(settings, best.formats, suite.seed) if chosen["rtl"] else 0
    facts = (
        f"On {suite.channels} unseen channels these formats lose {best.loss.db:.3f} dB "
        f"against floating point, in the worst scenario ({best.loss.worst.scenario})."
    )
    best.formats.save(path, f"Made by: {made_by}\n{textwrap.fill(facts, 96)}")
    uniform = search.cheapest_uniform(budget)
    points = {"searched": best, "uniform": uniform} if uniform else {"searched": best}
    curves = {}
    if chosen["tradeoff"]:
        curves = {"tradeoff": search.tradeoff(), "uniform_tradeoff": search.uniform_tradeoff()}
    result = document(
        "wordlength",
        algorithm=settings.algorithm,
        max_loss_db=budget,
        loss_db=best.loss.db,
        cost=best.estimate.cost,
        uniform_cost=uniform and uniform.estimate.cost,
        uniform_width=uniform and uniform.width,
        family=chosen["family"],
        rtl_words_compared=compared,
        command=made_by,
        seed=suite.seed,
        realizations=suite.channels,
        weights=family_named(chosen["family"]).weights._asdict(),
        modelled=points,
        yosys={},
        **curves,
        confirmation=best.loss.cells,
        formats=best.formats,
        uniform_formats=uniform and [uniform.formats.to_dict()["signals"]],
        settings=settings,
    )
    save_document(evidence, result)  # It is kept even if the synthesis fails.
    if chosen["synth"]:
        cores = [(settings, point.formats) for point in points.values()]
        with console.progress("synthesis") as advance:
            found = synthesized_all(cores, chosen["family"], search.pool, advance)
        result["yosys"] = {name: each._asdict() for name, each in zip(points, found, strict=True)}
        save_document(evidence, result)
    return result


def _made_by(given: CommandOptions, search: Search, chosen: Mapping[str, Any]) -> str:
    """A command that gives the same formats."""
    algorithm, words = search.settings.algorithm, ["scfde", "wordlength"]
    words += ["--algorithm", algorithm.as_option, "--max-loss", f"{chosen['max_loss']:g}"]
    if chosen["portable"]:
        words.append("--portable")
    for text in chosen["hold"]:
        words += ["--hold", text]
    for option in command.params:
        if option.name in _RECORDED and chosen[option.name] != option.default:
            words += [option.opts[0], str(chosen[option.name])]
    if chosen["levels"]:
        words.append(f"--level={','.join(map(str, chosen['levels']))}")
    return shlex.join(words + given.as_options(given.axes_of(algorithm)))


def _print_result(result: Mapping[str, Any]) -> None:
    """The formats, the loss in each scenario, and the cost beside the uniform baseline's."""
    signals = result["formats"]["signals"]
    console.print_table(
        ["signal", "width", "fraction", "rounding"],
        ([name, f["width"], f.get("fraction"), f.get("rounding")] for name, f in signals.items()),
        f"{result['algorithm']} within {result['max_loss_db']:g} dB",
    )
    losses: dict[str, dict[bool, str]] = {}
    for cell in sorted(result["confirmation"], key=lambda cell: abs(cell["loss_db"])):
        losses.setdefault(cell["scenario"], {})[cell["training"]] = f"{cell['loss_db']:.3f}"
    console.print_table(
        ["scenario", "in training", "after it"],
        (
            [name, losses[name].get(True), losses[name][False]]
            for name in dict.fromkeys(cell["scenario"] for cell in result["confirmation"])
        ),
        f"\nLoss in dB on {result['realizations']} unseen channels",
    )
    names = {"searched": "searched", "uniform": f"uniform {result['uniform_width']} bits"}
    console.print_table(
        ["formats", "loss, dB", "counted by", *RESOURCES.values()],
        (
            [names[name], f"{result['modelled'][name]['loss_db']:.3f}", source, *_amounts(row)]
            for source, key in (("cost model", "modelled"), ("Yosys", "yosys"))
            for name, row in result[key].items()
        ),
        f"\nCost on {result['family']}",
    )
    console.print_text()
    if result["uniform_cost"] is None:
        console.print_text("No uniform word length meets this budget.")
    if words := result["rtl_words_compared"]:
        console.print_text(f"The RTL equals the bit-true model in all {words} words.\n")


def _check_costs(family: str, pool: Pool) -> None:
    """Print the cost model's figures beside Yosys's."""
    with console.progress("synthesis") as advance:
        records = check_cost_model(family, pool, advance)
    console.print_json(document("costs", family=family, records=records))
    console.print_table(
        ["design", *RESOURCES.values(), "error"],
        (
            [row["design"]]
            + [f"{row[key]:.0f} / {row[f'yosys_{key}']:.0f}" for key in RESOURCES]
            + [f"{row['error']:+.1%}"]
            for row in records
        ),
        f"Cost model / Yosys, on {family}",
    )
    largest = max(abs(row["error"]) for row in records)
    console.footnote(f"the largest error of the cost is {largest:.1%}")


def _amounts(row: Mapping[str, Any]) -> list[int]:
    return [round(row[key]) for key in RESOURCES]


def _held(text: str, settings: Settings) -> Mapping[str, Format]:
    algorithm = settings.algorithm
    if text.lower().endswith(".toml"):
        protect(text)
        formats = Formats.load(text, algorithm)
        checked_formats(settings, formats)
        return formats if settings.carrier_loop else formats.with_carrier_loop(False)
    parts = re.fullmatch(r"(.+?)=\s*(\d{1,9})\s*(?:,\s*(-?\d{1,9})\s*(?:,\s*(\S+)\s*)?)?", text)
    if not parts:
        raise InputError(f"--hold takes SIGNAL=WIDTH,FRACTION[,ROUNDING], not {text!r}")
    name, signals = canonical(parts[1]), signals_of(algorithm, settings.carrier_loop)
    if name not in signals:
        raise unknown(f"{algorithm} signal", parts[1], signals)
    if parts[3] is None and not signals[name].is_table:
        raise InputError(f"--hold {text} needs the fraction bits too, as in input=8,5")
    rounding: Any = (parts[4] or "half-up").lower()
    return {name: Format(int(parts[2]), int(parts[3] or 0), rounding)}
