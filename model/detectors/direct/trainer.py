"""Direct adaptation (DA): an update rule adapts the Nc taps of each of the N bins.

The paper's N × M matrix Y splits into the bins, so that bin n has the regressor v[n], the target
B[n] (the DFT of the symbols) and the error e[n] = B[n] − v[n]ᵀ·w[n].

A rule's kernel is `adapt(weights, v, e, updates)`. It changes `weights` in place, and may overwrite
`e`. They and `v` are lanes [g, p], with a single p for `e`. `updates` counts the earlier updates.
"""

from typing import Any, NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.detector import Mode, SideInfo
from scfde.model.detectors import bins, rules
from scfde.model.detectors.direct import carrier
from scfde.model.detectors.filter import Block, Filter, Trainer
from scfde.model.detectors.rules import IS_DUE, UNTIL_DUE, UPDATES
from scfde.model.jit import method, no_alloc_kernel
from scfde.model.jit.lanes import load, store
from scfde.model.settings import Settings

_adapt = method("adapt")


class AdaptiveTrainer(Trainer):
    """An update rule with its weights, and the carrier loop if the settings have it."""

    def __init__(self, settings: Settings, side_info: SideInfo | None, bin_filter: Filter) -> None:
        super().__init__(settings, side_info, bin_filter)
        carrier.check_offset(settings)
        self.state = _DirectState(
            rule=rules.float_rule(settings).start(settings),
            schedule=rules.make_schedule(settings),
            weights=bins.zeros(settings, settings.spreading),
            targets=(targets := np.zeros(settings.block_bits)),
            symbols=settings.modulation.points(targets),
            error=bins.zeros(settings, 1),
            has_loop=settings.carrier_loop,
            loop=carrier.start(),
        )

    @property
    def newest_taps(self) -> Real:
        return np.asarray(self.state.weights)

    @property
    def newest_frequency(self) -> float:
        return super().newest_frequency + float(self.state.loop[carrier.FREQUENCY_STEP])


class _DirectState(NamedTuple):
    rule: Any
    schedule: rules.Schedule
    weights: Real  # the newest, which the filter gets at the next due block
    targets: Real
    symbols: Real | Complex  # the same memory
    error: Real
    has_loop: bool
    loop: Real

    @no_alloc_kernel
    def before_block(self, bin_filter: Filter, block: Block) -> None:
        if rules.count_block(self.schedule, block.mode):
            bins.copy(self.weights, bin_filter.taps)
            carrier.steer(self.loop, bin_filter.oscillator)

    @no_alloc_kernel
    def after_block(self, bin_filter: Filter, block: Block) -> bool:
        counts, e, adapts = self.schedule.counts, self.error, block.mode != Mode.FROZEN
        if not counts[IS_DUE] or not (adapts or self.has_loop):
            return False
        rules.choose_targets(self.targets, block.mode, block.pilots, block.soft)
        bins.transform(bin_filter.dft, self.symbols, e)
        if self.has_loop:
            error = carrier.quadrature(e, bin_filter.output) / len(self.targets)
            carrier.measure(self.loop, error, block.mode == Mode.TRAIN, counts[UNTIL_DUE] + 1)
        if adapts:
            for g in range(len(e)):
                store(e, g, load(e, g) - load(bin_filter.output, g))
            _adapt(self.rule, self.weights, bin_filter.spectrum, e, counts[UPDATES])
            counts[UPDATES] += 1
        return False
