"""The trials of every combination of some settings."""

from collections.abc import Iterable
from typing import Any

from scfde.model.detector import Detector
from scfde.model.own.algorithm import algorithm_of
from scfde.model.own.rule import Rule
from scfde.studies.ber.trials import LinkTrial, Trial
from scfde.studies.engines import Engine
from scfde.studies.io.config import axes_of, canonical, check_names, combinations, several

AlgorithmChoice = str | type[Detector] | type[Rule] | Rule


def sweep(
    algorithm: AlgorithmChoice | Iterable[AlgorithmChoice] = "da-rls",
    engine: str | Engine | Iterable[str | Engine] = "float",
    **settings: Any,
) -> list[Trial]:
    """A trial for each combination. Any argument, and any field of `Settings`, may be several.

    An algorithm is a name, a `Rule` or `Detector` subclass of your own, or "FILE.py:Class". Their
    parameters are given like settings, and each sweeps the algorithms that have it.

    >>> len(sweep(["da-rls", "da-cg"], snr_db=range(0, 12, 4), users=2))
    6
    """
    engines = [
        Engine(each) if isinstance(each, str) else each for each in several("engine", engine)
    ]
    axes = {canonical(name): several(canonical(name), value) for name, value in settings.items()}
    algorithms = [algorithm_of(each) for each in several("algorithm", algorithm)]
    check_names(algorithms, axes)
    trials: list[Trial] = []
    for chosen in algorithms:
        points = combinations(axes_of(chosen, axes))
        trials += [LinkTrial(point, each) for each in engines for point in points]
    return trials
