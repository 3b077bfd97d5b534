"""What the searches ask about a candidate: what it loses, and what it costs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from scfde.fixedpoint.formats import Formats
from scfde.rtl.cost import Estimate, estimate, family_named
from scfde.studies.pool import Pool
from scfde.studies.wordlength.loss import Loss, measure_loss
from scfde.studies.wordlength.scenarios import Suite


class Evaluator:
    """Evaluates formats on `suite`, for the core of its first scenario in one FPGA family."""

    def __init__(self, suite: Suite, family: str, pool: Pool) -> None:
        self.suite, self.pool, self.family = suite, pool, family
        self.settings = suite.scenarios[0].settings
        self.multiplier_bits = min(family_named(family).multiplier)
        self._proxies: dict[Formats, float] = {}

    def proxies(self, candidates: Sequence[Formats]) -> list[float]:
        """`Loss.proxy_db` on the suite's sample; infinite for formats that are not legal."""
        unknown = (formats for formats in dict.fromkeys(candidates) if formats not in self._proxies)
        new = list(filter(self.suite.if_legal, unknown))
        losses = measure_loss(replace(self.suite, sample=True), new, self.pool)
        self._proxies |= {formats: loss.proxy_db for formats, loss in zip(new, losses, strict=True)}
        return [self._proxies.get(formats, math.inf) for formats in candidates]

    def loss(self, formats: Formats) -> Loss:
        """The loss on the whole suite."""
        return measure_loss(self.suite, [formats], self.pool)[0]

    def estimates(self, candidates: Sequence[Formats]) -> list[Estimate]:
        """The cost model's figures, each from the core that those formats build."""
        cores = [(self.settings, formats, self.family) for formats in candidates]
        return [Estimate(*fields) for fields in self.pool.starmap(estimate, cores)]
