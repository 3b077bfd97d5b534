"""The trainer that adapts to errors: an update rule, its weights, and any carrier loop.

Complex arrays are [..., 2, N], bins in bit-reversed order.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scfde.fixedpoint import carrier
from scfde.fixedpoint.arithmetic import (
    FormatTable,
    aligned,
    cast_words,
    caster,
    point,
    put,
    rows,
    times,
)
from scfde.fixedpoint.fft import BUTTERFLIES, Twiddles, bound, forward
from scfde.fixedpoint.filter import ESTIMATE, SOFT, TAP, Block, Filter, Trainer
from scfde.fixedpoint.rules import ADAPTATION, RuleState, bit_true_rule
from scfde.fixedpoint.signals import ONE, Bits, Bounds, Signal, SignalFormats
from scfde.fixedpoint.tables import Words, mu_word
from scfde.model.algorithms import Algorithm
from scfde.model.detector import Mode
from scfde.model.detectors.direct.carrier import gear
from scfde.model.detectors.rules import (
    IS_DUE,
    UNTIL_DUE,
    UPDATES,
    Schedule,
    choose_targets,
    count_block,
    make_schedule,
)
from scfde.model.jit import method, no_alloc_kernel
from scfde.model.jit.words import WIDTH, complex_of, conj, load, load_real, store, zeros
from scfde.model.own.graph import CASTS
from scfde.model.settings import Settings

TARGET, ERROR, STEP, WEIGHT = rows("target error step weight", ADAPTATION)
Phasor = tuple[int, int, int]  # two words and their fraction bits
_adapt = method("adapt")


class AdaptiveTrainer(Trainer):
    """The rule of a due block updates the weights, whose taps apply from the next due block."""

    state: "_State"
    weight_signal = "weight"

    def __init__(self, settings: Settings, formats: SignalFormats, bin_filter: Filter) -> None:
        super().__init__(settings, formats, bin_filter)
        self._rule = bit_true_rule(settings.algorithm)
        self.state = _State(
            rule=self._rule.start(settings, formats),
            direction_row=list(formats).index(self._rule.direction),
            widely_linear=settings.algorithm.widely_linear,
            schedule=make_schedule(settings),
            loop=carrier.make_loop(),
            weights=zeros(*bin_filter.taps.shape),
            taps=zeros(*bin_filter.taps.shape),
            is_pending=np.zeros(1, dtype=np.bool_),
            targets=zeros(settings.block_bits),
            e=zeros(2, settings.block_size),
        )

    @staticmethod
    def signals(algorithm: Algorithm) -> dict[str, Signal]:
        return {**ADAPTATION, **bit_true_rule(algorithm).signals}

    @staticmethod
    def bounds(settings: Settings, formats: SignalFormats, x: Mapping[str, Bits]) -> Bounds:
        mu_word(settings, formats)  # It refuses a step size that its format cannot hold.
        rule = bit_true_rule(settings.algorithm)
        target = x["soft"] + ONE if settings.algorithm.widely_linear else x.get("rotation", ONE)
        target = target.summed(settings.modulation.parts)
        yield bound(x, "target", target)
        yield "error", (x["target"] + target) * BUTTERFLIES + x["estimate"]
        yield "weight", x["weight"] + (x[rule.direction] * x["step"]).summed(2)
        yield "tap", x["weight"]
        yield from rule.bounds(settings, formats, x)

    @property
    def traced_words(self) -> int:
        settings, taps = self.settings, self.settings.spreading
        per_bin = 2 * taps**2 + 28 * taps + 24 * (settings.iterations + 3)
        if settings.algorithm.is_own_rule:  # Two parts, each cast twice if divided.
            casts = sum(node.op in CASTS for node in settings.algorithm.graph.nodes)
            per_bin += 4 * casts * (taps + 1)
        return settings.block_size * per_bin

    @property
    def inputs(self) -> Mapping[str, float]:
        return self._rule.inputs(self.settings)

    @property
    def weights(self) -> Words:
        return self.state.weights

    def load_weights(self, words: Words) -> None:
        """They apply at once, or else when a pending update would."""
        self.state.weights[:] = words
        taps = self.state.taps if self.state.is_pending[0] else self.filter.taps
        taps[:] = cast_words(words, self.formats["weight"].fraction, self.formats["tap"])[0]

    @property
    def frequency_word(self) -> int:
        return int(self.state.loop.words[carrier.NEWEST])


class _State(NamedTuple):
    rule: RuleState
    direction_row: int
    widely_linear: bool
    schedule: Schedule
    loop: carrier.Loop
    weights: Words
    taps: Words  # made from the weights by the latest update
    is_pending: np.ndarray[tuple[int], np.dtype[np.bool_]]  # whether the filter has yet to get them
    targets: Words
    e: Words

    @no_alloc_kernel
    def before_block(self, table: FormatTable, bin_filter: Filter, block: Block) -> None:
        if not count_block(self.schedule, block.mode):
            return
        if self.is_pending[0]:
            self.is_pending[0] = False
            for j in range(len(self.taps)):
                for n in range(0, self.taps.shape[2], WIDTH):
                    store(bin_filter.taps, (j, n), load(self.taps, (j, n)))
        if bin_filter.oscillator.phase_bits:
            carrier.steer(table, self.loop, bin_filter.oscillator)

    @no_alloc_kernel
    def after_block(self, table: FormatTable, bin_filter: Filter, block: Block) -> None:
        counts, targets, oscillator = self.schedule.counts, self.targets, bin_filter.oscillator
        if not counts[IS_DUE]:
            return
        choose_targets(targets, block.mode, block.pilots, block.soft)
        if oscillator.phase_bits:
            error = carrier.phase_error(table, oscillator, bin_filter.z, targets)
            shift = gear(block.mode == Mode.TRAIN, self.loop.words[carrier.MEASURED])
            carrier.measure(table, self.loop, error, shift, counts[UNTIL_DUE] + 1)
        if block.mode == Mode.FROZEN:
            return
        if self.widely_linear:
            real_errors(table, bin_filter.symbol_fft, targets, block.soft, self.e)
        else:
            words = oscillator.words
            phasor = words[carrier.COSINE], words[carrier.SINE], oscillator.fraction
            errors(table, bin_filter.symbol_fft, targets, bin_filter.y, phasor, self.e)
        k, step = _adapt(self.rule, table, bin_filter.v, self.e, counts[UPDATES])
        _update(table, self.weights, k, self.direction_row, step, self.taps)
        counts[UPDATES] += 1
        self.is_pending[0] = True


@no_alloc_kernel
def errors(
    table: FormatTable, fft: Twiddles, targets: Words, y: Words, phasor: Phasor, e: Words
) -> None:
    """e = FFT(targets·phasor) − y, for targets of ±1: one for each symbol, or I and then Q."""
    size, turn = e.shape[1], complex_of(phasor[0], phasor[1])
    for n in range(size if targets.size > size else 0):
        e[0, n], e[1, n] = targets[2 * n], targets[2 * n + 1]
    for n in range(0, size, WIDTH):
        if targets.size > size:
            store(e, n, load(e, n) * turn)
        else:
            store(e, n, load_real(targets, n) * turn)
    wanted = forward(table, TARGET, fft, e, phasor[2])
    fraction, lift_wanted, lift_y = aligned(wanted, point(table, ESTIMATE))
    to = caster(table, ERROR, fraction, e.size)
    for n in range(0, size, WIDTH):
        put(table, to, e, n, (load(e, n) << lift_wanted) - (load(y, n) << lift_y))


@no_alloc_kernel
def real_errors(table: FormatTable, fft: Twiddles, targets: Words, soft: Words, e: Words) -> None:
    """e = FFT(targets − soft), the error of a widely linear detector."""
    fraction, lift_targets, lift_soft = aligned(0, point(table, SOFT))
    for n in range(targets.size):
        e[0, n], e[1, n] = (targets[n] << lift_targets) - (soft[n] << lift_soft), 0
    to = caster(table, ERROR, forward(table, TARGET, fft, e, fraction), e.size)
    for n in range(0, targets.size, WIDTH):
        put(table, to, e, n, load(e, n))


@no_alloc_kernel
def _update(table: FormatTable, w: Words, k: Words, k_row: int, step: Words, taps: Words) -> None:
    """w += conj(k)·step, k being the signal `k_row`; and the taps from w."""
    product = point(table, k_row) + point(table, STEP)
    fraction, lift_w, lift_change = aligned(point(table, WEIGHT), product)
    to_weight = caster(table, WEIGHT, fraction, w.size)
    to_tap = caster(table, TAP, point(table, WEIGHT), w.size)
    for j in range(len(w)):
        for n in range(0, w.shape[2], WIDTH):
            change = times(conj(load(k, (j, n))), load(step, n))
            put(table, to_weight, w, (j, n), (load(w, (j, n)) << lift_w) + (change << lift_change))
            put(table, to_tap, taps, (j, n), load(w, (j, n)))


TRAINER = AdaptiveTrainer
