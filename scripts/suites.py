"""The options by which the word-length commands get their scenarios, and the files they save."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product, starmap
from pathlib import Path
from typing import Any

import click

from scfde.fixedpoint.formats import Formats
from scfde.model.algorithms import Algorithm
from scfde.model.errors import InputError
from scfde.model.settings import Settings
from scfde.scripts import options
from scfde.scripts.given import CommandOptions
from scfde.studies.io.config import combinations
from scfde.studies.io.documents import describe, document, save_csv, save_document
from scfde.studies.wordlength import Scenario, Suite
from scfde.studies.wordlength.scenarios import LEVELS_DB, SNRS_DB, check_runs, standard_scenarios


def max_loss(text: str, default: float = 0.1, kind: Any = float) -> Callable[[Any], Any]:
    """--max-loss, in dB against floating point."""
    return click.option("--max-loss", metavar="DB", type=kind, default=default, help=text)


def scenario_options(snr: str, users: str, level: str) -> Callable[[Any], Any]:
    """Options that arrive as `given`, `levels`, `realizations` and `seed`.

    The arguments are the defaults that --help shows.
    """
    return options.together(
        options.core,
        options.setting("--snr", "DB", "Eb/N0 of one user; a list.", snr),
        options.setting("--users", "K", "Active users; a list.", users),
        options.channel,
        options.numbers(
            "--level",
            "levels",
            metavar="DB",
            kind=float,
            help=f"Input levels relative to unit power; a list.  [default: {level}]",
        ),
        options.count("--realizations", "Channels per scenario.", 20),
        options.seed,
    )


standard_options = scenario_options("0,16", "1,7", "-4,4")


def algorithms(given: CommandOptions) -> list[Algorithm]:
    """The hardware algorithms that were asked for."""
    for algorithm in (chosen := given.algorithms()):
        algorithm.check_hardware()
    return chosen


def one_algorithm(given: CommandOptions) -> Algorithm:
    """The same, for a command that takes only one."""
    first, *others = algorithms(given)
    if others:
        raise InputError(f"this command takes one algorithm, not {1 + len(others)}")
    return first


def standard(given: CommandOptions, algorithm: str, chosen: Mapping[str, Any]) -> Suite:
    """The standard scenarios, once for each value of any other setting that has several.

    `chosen` holds the command's options by name.
    """
    levels, portable = chosen["levels"], chosen.get("portable", False)
    axes: dict[str, Any] = given.axes_of(algorithm)
    _check_size(axes, levels)
    snrs, users = axes.pop("snr_db", SNRS_DB), axes.pop("users", [])
    scenarios = tuple(
        replace(each, note=", ".join(filter(None, (each.note, _what_varies(settings, axes)))))
        for settings in combinations(axes)
        for each in standard_scenarios(
            settings, snrs, users, levels or LEVELS_DB, portable=portable
        )
    )
    given.review([scenario.settings for scenario in scenarios])
    return Suite(scenarios, chosen["realizations"], chosen["seed"])


def listed(given: CommandOptions, algorithm: str, chosen: Mapping[str, Any]) -> Suite:
    """Just the combinations of the values given."""
    _check_size(given.axes(), chosen["levels"])
    links = combinations(given.axes_of(algorithm))
    given.review(links)
    scenarios = tuple(starmap(Scenario, product(links, chosen["levels"] or [0.0])))
    return Suite(scenarios, chosen["realizations"], chosen["seed"])


def save(kind: str, suite: Suite, formats: Formats, out: Path, **fields: Any) -> dict[str, Any]:
    """Write a result as ALGORITHM.json and its `records` as ALGORITHM.csv, and return it."""
    settings, labels = suite.scenarios[0].settings, [each.label for each in suite.scenarios]
    head = {"algorithm": settings.algorithm, "seed": suite.seed, "realizations": suite.channels}
    result = document(kind, **head, **fields, scenarios=labels, formats=formats, settings=settings)
    save_document(out / f"{settings.algorithm}.json", result)
    save_csv(out / f"{settings.algorithm}.csv", result["records"])
    return result


def _check_size(axes: dict[str, list[Any]], levels: list[float] | None) -> None:
    """Refuse too many scenarios before they are made."""
    check_runs(math.prod(map(len, axes.values())) * len(levels or [0]))


def _what_varies(settings: Settings, axes: dict[str, list[Any]]) -> str:
    return describe({name: settings.to_dict()[name] for name in axes if len(axes[name]) > 1})
