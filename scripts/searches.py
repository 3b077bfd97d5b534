"""A word-length search as `scfde wordlength` runs it, records it and prints it."""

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
from scfde.model.errors import InputError, unknown
from scfde.model.io.files import protect
from scfde.model.settings import Settings
from scfde.rtl.cost import family_named
from scfde.scripts import suites
from scfde.scripts.console import note, print_json, print_table, progress
from scfde.scripts.given import CommandOptions
from scfde.studies.io.config import canonical
from scfde.studies.io.documents import document
from scfde.studies.pool import Pool
from scfde.studies.wordlength import Point, Search, Suite
from scfde.studies.wordlength.hardware import check_cost_model, check_on_rtl, synthesized_all

RESOURCES = {
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "multipliers": "multipliers",
    "block_rams": "block RAMs",
    "cost": "cost",
}
# The "Made by" line names these options where they differ from their defaults.
_RECORDED = ("family", "max_saturation", "realizations", "seed")


class Job:
    """The search for one algorithm. `chosen` holds the command's options by name."""

    def __init__(
        self, given: CommandOptions, algorithm: str, chosen: Mapping[str, Any], pool: Pool
    ) -> None:
        scenarios = suites.standard(given, algorithm, chosen["levels"], portable=chosen["portable"])
        self._given, self._chosen, self._settings = given, chosen, scenarios[0].settings
        self._suite = Suite(scenarios, chosen["realizations"], chosen["seed"])
        pairs = [pair for text in chosen["hold"] for pair in _held(text, self._settings).items()]
        if len(held := dict(pairs)) < len(set(pairs)):
            raise InputError("--hold gives one signal two formats; keep one")
        family, share = chosen["family"], chosen["max_saturation"]
        self._search = Search(self._suite, pool, family=family, held=held, max_saturation=share)
        self._pool = pool
        self._points: dict[str, Point] = {}

    def run(self, path: Path) -> dict[str, Any]:
        """Write the formats to `path`, and return the evidence."""
        chosen, search, settings = self._chosen, self._search, self._settings
        best = search.cheapest(chosen["max_loss"])
        compared = check_on_rtl(settings, best.formats, chosen["seed"]) if chosen["rtl"] else 0
        best.formats.save(path, self._heading(best))
        uniform = search.cheapest_uniform(chosen["max_loss"])
        self._points = {"searched": best} | ({"uniform": uniform} if uniform else {})
        curves = {}
        if chosen["tradeoff"]:
            curves = {"tradeoff": search.tradeoff(), "uniform_tradeoff": search.uniform_tradeoff()}
        return document(
            "wordlength",
            algorithm=settings.algorithm,
            max_loss_db=chosen["max_loss"],
            loss_db=best.loss.db,
            cost=best.estimate.cost,
            uniform_cost=uniform and uniform.estimate.cost,
            uniform_width=uniform and uniform.width,
            family=chosen["family"],
            rtl_words_compared=compared,
            command=self._command(),
            seed=self._suite.seed,
            realizations=self._suite.channels,
            weights=family_named(chosen["family"]).weights._asdict(),
            modelled=self._points,
            yosys={},
            **curves,
            confirmation=best.loss.cells,
            formats=best.formats,
            uniform_formats=uniform and [uniform.formats.to_dict()["signals"]],
            settings=settings,
        )

    def synthesize(self) -> dict[str, Any]:
        """Yosys's counts for the formats that `run` found."""
        cores = [(self._settings, point.formats) for point in self._points.values()]
        with progress("synthesis") as advance:
            found = synthesized_all(cores, self._chosen["family"], self._pool, advance)
        return {name: each._asdict() for name, each in zip(self._points, found, strict=True)}

    def _heading(self, best: Point) -> str:
        facts = (
            f"On {self._suite.channels} unseen channels these formats lose {best.loss.db:.3f} dB "
            f"against floating point, in the worst scenario ({best.loss.worst.scenario})."
        )
        return f"Made by: {self._command()}\n{textwrap.fill(facts, 96)}"

    def _command(self) -> str:
        """A command that gives the same formats."""
        chosen, words = self._chosen, ["scfde", "wordlength"]
        algorithm = self._settings.algorithm
        words += ["--algorithm", algorithm.as_option, "--max-loss", f"{chosen['max_loss']:g}"]
        if chosen["portable"]:
            words.append("--portable")
        for text in chosen["hold"]:
            words += ["--hold", text]
        for option in click.get_current_context().command.params:
            if option.name in _RECORDED and chosen[option.name] != option.default:
                words += [option.opts[0], str(chosen[option.name])]
        if chosen["levels"]:
            words.append(f"--level={','.join(map(str, chosen['levels']))}")
        return shlex.join(words + self._given.as_options(self._given.axes_of(algorithm)))


def print_result(result: Mapping[str, Any]) -> None:
    """The formats, the loss in each scenario, and the cost beside the uniform baseline's."""
    signals = result["formats"]["signals"]
    print_table(
        ["signal", "width", "fraction", "rounding"],
        ([name, f["width"], f.get("fraction"), f.get("rounding")] for name, f in signals.items()),
        f"{result['algorithm']} within {result['max_loss_db']:g} dB",
    )
    losses: dict[str, dict[bool, float]] = {}
    for cell in sorted(result["confirmation"], key=lambda cell: abs(cell["loss_db"])):
        losses.setdefault(cell["scenario"], {})[cell["training"]] = cell["loss_db"]
    print_table(
        ["scenario", "in training", "after it"],
        (
            [name, f"{losses[name][True]:.3f}", f"{losses[name][False]:.3f}"]
            for name in dict.fromkeys(cell["scenario"] for cell in result["confirmation"])
        ),
        f"\nLoss in dB on {result['realizations']} unseen channels",
    )
    names = {"searched": "searched", "uniform": f"uniform {result['uniform_width']} bits"}
    print_table(
        ["formats", "loss, dB", "counted by", *RESOURCES.values()],
        (
            [names[name], f"{result['modelled'][name]['loss_db']:.3f}", source, *_amounts(row)]
            for source, key in (("cost model", "modelled"), ("Yosys", "yosys"))
            for name, row in result[key].items()
        ),
        f"\nCost on {result['family']}",
    )
    print()
    if result["uniform_cost"] is None:
        print("No uniform word length meets this budget.")
    if result["rtl_words_compared"]:
        print(f"The RTL equals the bit-true model in all {result['rtl_words_compared']} words.\n")


def check_costs(family: str, pool: Pool, as_json: bool) -> None:
    """Print the cost model's figures beside Yosys's."""
    with progress("synthesis") as advance:
        records = check_cost_model(family, pool, advance)
    if as_json:
        print_json(document("costs", family=family, records=records))
        return
    print_table(
        ["design", *RESOURCES.values(), "error"],
        (
            [row["design"]]
            + [f"{row[key]:.0f} / {row[f'yosys_{key}']:.0f}" for key in RESOURCES]
            + [f"{row['error']:+.1%}"]
            for row in records
        ),
        f"Cost model / Yosys, on {family}",
    )
    note(f"the largest error of the cost is {max(abs(row['error']) for row in records):.1%}")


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
