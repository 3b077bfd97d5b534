"""Structured channel estimation (SCE): fit the channel, equalize each of the M bins, despread.

The equalizer Ĉᴴ and the despreader are folded into one filter of the form that DA adapts, scaled
by K/Nc so that a symbol comes out near ±1.

A rule's kernel is `adapt(fit, updates)`. It changes `fit.taps` in place. `fit` is the `ChannelFit`
that holds the block's G and c, and `updates` counts the earlier updates.
"""

from typing import Any, NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.detector import Mode, SideInfo
from scfde.model.detectors import bins, rules
from scfde.model.detectors.filter import Block, Filter, FloatDetector, Trainer
from scfde.model.detectors.rules import IS_DUE, UPDATES
from scfde.model.detectors.sce.channel_fit import ChannelFit, correlate, explained_energy, make_fit
from scfde.model.detectors.sce.equalizer import DiagonalEqualizer, design, make_equalizer
from scfde.model.detectors.sce.estimators import Estimates, subspace_estimate, users_from_power
from scfde.model.detectors.sce.toeplitz import dot
from scfde.model.errors import InputError
from scfde.model.jit import method, no_alloc_kernel
from scfde.model.link.transmitter import spreading_codes
from scfde.model.settings import Settings

# Where the kernel gets σ² and K: from its caller, or from the paper's ML or simplified estimator.
_GIVEN, _ML, _SIMPLIFIED = range(3)
_SOURCES = {"known": _GIVEN, "estimated": _ML, "simplified": _SIMPLIFIED, "subspace": _SIMPLIFIED}
# Updates between subspace estimates, at first and from update 100 on. Each costs N eigenproblems.
_EARLY_REFRESH, _REFRESH = 20, 100

_RECORD = np.dtype(
    [(name, np.int64) for name in ("source", "max_users", "subspace", "subspace_is_due")]
    + [(name, np.float64) for name in ("forgetting", "noise_variance", "users", "energy")]
)
_adapt = method("adapt")


class StructuredDetector(FloatDetector):
    """The adaptive SCE algorithms in floating point, with what they have estimated."""

    def __init__(self, settings: Settings, side_info: SideInfo | None = None) -> None:
        super().__init__(settings, side_info, StructuredTrainer)

    @property
    def channel_estimate(self) -> Complex:
        """The L taps of ĥ, on the scale of the chips, any pending update included."""
        return np.array(self.trainer.state.fit.taps)

    @property
    def estimates(self) -> Estimates:
        """The σ² and K that the equalizer is given."""
        record = self.trainer.state.record[0]
        return Estimates(float(record["noise_variance"]), float(record["users"]))


class StructuredTrainer(Trainer):
    """An update rule for the channel, estimators of σ² and K, and the equalizer made from them."""

    def __init__(self, settings: Settings, side_info: SideInfo | None, bin_filter: Filter) -> None:
        super().__init__(settings, side_info, bin_filter)
        if settings.side_info == "known" and side_info is None:
            raise InputError(
                f"{settings.algorithm} is not given σ² and K here; "
                "set side_info to subspace, estimated or simplified"
            )
        if settings.side_info == "subspace" and settings.spreading == 1:
            raise InputError(
                "the subspace estimator needs spreading > 1; set side_info to estimated"
            )
        self.state = _StructuredState(
            rule=rules.float_rule(settings).start(settings),
            schedule=rules.make_schedule(settings),
            fit=make_fit(settings),
            equalizer=make_equalizer(settings),
            code=spreading_codes(settings)[0] * settings.modulation.amplitude,
            targets=(targets := np.zeros(settings.block_bits)),
            symbols=settings.modulation.points(targets),
            covariance=bins.zeros(settings, settings.spreading, settings.spreading),
            record=np.zeros(1, dtype=_RECORD),
        )
        self._record = self.state.record[0]
        self._record["forgetting"] = settings.forgetting
        self._record["source"] = _SOURCES[settings.side_info]
        self._record["max_users"] = min(settings.max_users, settings.spreading)
        self._record["subspace"] = settings.side_info == "subspace"

    def between_blocks(self, block: int) -> int | None:
        """Make a subspace estimate that is due, or pass on the true σ² and K if they are in use."""
        settings, side_info = self.settings, self.side_info
        if self._record["subspace_is_due"]:
            self._record["subspace_is_due"] = False
            self._estimate_subspace()
        if side_info is None or settings.side_info != "known":
            return None
        joined = settings.users_at(block) - settings.users
        self._set_estimates(Estimates(side_info.noise_variance, side_info.users + joined))
        return settings.join_block if joined < settings.joining_users else None

    @property
    def newest_taps(self) -> Real:
        return np.asarray(self.state.equalizer.weights)

    def _estimate_subspace(self) -> None:
        """Until there are twice as many blocks as phases, the simplified estimator stands in."""
        count, forgetting = int(self.state.schedule.counts[UPDATES]), self.settings.forgetting
        weight, squares = (
            count if rate == 1 else (1 - rate**count) / (1 - rate)
            for rate in (forgetting, forgetting**2)
        )
        samples = weight**2 / squares
        if samples >= 2 * self.settings.spreading and np.isfinite(self.state.covariance).all():
            covariance = bins.from_lanes(self.state.covariance, self.settings.block_size)
            self._set_estimates(subspace_estimate(covariance / weight, samples))
            _redesign(self.state)

    def _set_estimates(self, estimates: Estimates) -> None:
        self._record["noise_variance"], self._record["users"] = estimates
        self._record["source"], self._record["max_users"] = _GIVEN, self.settings.spreading


class _StructuredState(NamedTuple):
    rule: Any
    schedule: rules.Schedule
    fit: ChannelFit
    equalizer: DiagonalEqualizer
    code: Real  # It also gives the symbols their energy of 1.
    targets: Real
    symbols: Real | Complex  # the same memory
    covariance: Real  # lanes [g, j, i]: Σ λ^age·conj(v)·vᵀ
    record: np.ndarray[tuple[int], np.dtype[np.void]]  # one `_RECORD`

    @no_alloc_kernel
    def before_block(self, bin_filter: Filter, block: Block) -> None:
        if rules.count_block(self.schedule, block.mode):
            bins.copy(self.equalizer.weights, bin_filter.taps)

    @no_alloc_kernel
    def after_block(self, bin_filter: Filter, block: Block) -> bool:
        counts, record = self.schedule.counts, self.record[0]
        if not counts[IS_DUE] or block.mode == Mode.FROZEN:
            return False
        chips = block.frame[len(block.frame) - len(self.symbols) * len(self.code) :]
        rules.choose_targets(self.targets, block.mode, block.pilots, block.soft)
        correlate(self.fit, chips, self.symbols, self.code)
        _adapt(self.rule, self.fit, counts[UPDATES])
        counts[UPDATES] += 1
        if record["source"] != _GIVEN:
            _estimate(self, chips)
        _redesign(self)
        if record["subspace"]:
            bins.add_covariance(self.covariance, bin_filter.spectrum, record["forgetting"])
            interval = _EARLY_REFRESH if counts[UPDATES] < _REFRESH else _REFRESH
            record["subspace_is_due"] = counts[UPDATES] % interval == 0
        return bool(record["subspace_is_due"])


@no_alloc_kernel
def _estimate(state: _StructuredState, block: Complex) -> None:
    """The paper's estimates: σ² from this block's residual, K from all blocks' mean power."""
    record, taps, energy = state.record[0], state.fit.taps, dot(block, block)
    residual = energy - explained_energy(state.fit, record["source"] == _ML)
    variance = max(residual, 0.0) / len(block)
    record["energy"] += energy
    power = record["energy"] / (state.schedule.counts[UPDATES] * len(block))
    record["noise_variance"] = variance
    record["users"] = users_from_power(power, variance, dot(taps, taps), len(state.code))


@no_alloc_kernel
def _redesign(state: _StructuredState) -> None:
    record = state.record[0]
    users = max(1.0, np.floor(min(record["users"], record["max_users"])))
    design(state.equalizer, state.fit.taps, record["noise_variance"] / users)
