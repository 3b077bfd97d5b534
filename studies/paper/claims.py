"""The paper's claims, each tested on the results by a fixed rule.

Detectors are compared by their output SINR, averaged in dB over the same channels, data and
noise: a few bad channels decide a mean BER, but not that. "Close" is within 1 dB, "better" is by
more than two standard errors, and "a similar cost" is within a factor of 1.5. A claim about several
cases holds in part if it holds in some.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scfde.model.arrays import Real
from scfde.model.detectors.bounds import equalized_mmse_weights, mmse_weights
from scfde.model.link import Link
from scfde.model.link.channel_survey import survey
from scfde.model.settings import Settings
from scfde.studies.paper import figures
from scfde.studies.paper.figures import LEARNING, SCHEMES, TRAINED, Readings, Training, training

CLOSE_DB = 1.0
SIMILAR_COST = 1.5

Finding = tuple[Iterable[Any], str]  # whether each case holds, and the numbers


@dataclass(frozen=True)
class Evidence:
    """The results that the claims are tested on."""

    base: Settings
    channels: int
    seed: int
    results: Mapping[Training, Readings]

    def learned(self, algorithm: str, blocks: int = LEARNING[-1], **changes: Any) -> Readings:
        """The readings of each channel at one point of a learning curve."""
        readings = self.results[training(self.base, algorithm, LEARNING, **changes)]
        return Readings(*(each[:, LEARNING.index(blocks)] for each in readings))

    def trained(self, algorithm: str, **changes: Any) -> Readings:
        """The same after the 500 blocks of Figures 4, 7 and 8, where σ² and K are estimated."""
        run = training(self.base, algorithm, TRAINED, **{"side_info": "estimated"} | changes)
        return Readings(*(each[:, 0] for each in self.results[run]))


class ClaimVerdict(NamedTuple):
    """A claim, where the paper makes it, whether it holds, and the numbers that say so."""

    source: str
    claim: str
    verdict: str
    measured: str


def evaluate_claims(evidence: Evidence) -> list[ClaimVerdict]:
    """A verdict on every claim."""
    verdicts = []
    for source, claim, test in CLAIMS:
        cases, measured = test(evidence)
        held = [bool(case) for case in cases]
        verdict = "holds" if all(held) else "holds in part" if any(held) else "does not hold"
        verdicts.append(ClaimVerdict(source, claim, verdict, measured))
    return verdicts


def _gain(one: Readings, other: Readings) -> Real:
    """How far `one` is ahead in each channel, dB."""
    return one.sinr_db - other.sinr_db


def _better(gain: Real) -> bool:
    return bool(gain.mean() > 2 * gain.std(ddof=1) / math.sqrt(len(gain)))


def _close(gain: Real) -> bool:
    return bool(abs(gain.mean()) <= CLOSE_DB)


def _listed(gains: Mapping[str, Real]) -> str:
    return ", ".join(f"{name.upper()} {gain.mean():+.2f} dB" for name, gain in gains.items())


def _cost(e: Evidence, one: str, other: str, spreading: int, iterations: int = 8) -> float:
    counts = [figures.multiplications(e.base, n, spreading, iterations) for n in (one, other)]
    return counts[0] / counts[1]


def _similar_costs(e: Evidence) -> Finding:
    lms, cg = (_cost(e, f"sce-{rule}", f"da-{rule}", e.base.spreading) for rule in ("lms", "cg"))
    cases = [1 / SIMILAR_COST <= ratio <= SIMILAR_COST for ratio in (lms, cg)]
    return cases, f"SCE over DA: {lms:.2f} for LMS, {cg:.2f} for CG"


def _most_complex(e: Evidence) -> Finding:
    others = [name for name in figures.PAPER_ALGORITHMS if name != "sce-rls"]
    ratio = min(_cost(e, "sce-rls", name, e.base.spreading) for name in others)
    return [ratio > 1], f"{ratio:.1f} times the next"


def _cheap_rls(e: Evidence) -> Finding:
    lms, cg = _cost(e, "da-rls", "da-lms", 1), _cost(e, "da-rls", "da-cg", 2, iterations=2)
    return [lms <= SIMILAR_COST, cg < 1], f"{lms:.2f} times DA-LMS; {cg:.2f} times DA-CG at Nc = 2"


def _beats(e: Evidence, pairs: Mapping[str, tuple[str, str]]) -> Finding:
    """Whether the first algorithm of each pair is the better, early and late in training."""
    early, late = (
        {name: _gain(e.learned(a, blocks), e.learned(b, blocks)) for name, (a, b) in pairs.items()}
        for blocks in (10, 1000)
    )
    cases = map(_better, [*early.values(), *late.values()])
    return cases, f"after 10 blocks {_listed(early)}; after 1000 {_listed(late)}"


def _cg_beats_lms(e: Evidence) -> Finding:
    return _beats(e, {scheme: (f"{scheme}-cg", f"{scheme}-lms") for scheme in SCHEMES})


def _cg_near_rls(e: Evidence) -> Finding:
    plain, geared, averaged = (
        {s: _gain(e.learned(f"{s}-{rule}"), e.learned(f"{s}-rls")) for s in SCHEMES}
        for rule in ("cg", "cg-geared", "cg-averaged")
    )
    variants = f"geared: {_listed(geared)}; averaged: {_listed(averaged)}"
    return map(_close, plain.values()), f"after 1000 blocks {_listed(plain)} ({variants})"


def _sce_beats_da(e: Evidence) -> Finding:
    return _beats(e, {rule: (f"sce-{rule}", f"da-{rule}") for rule in ("lms", "rls", "cg")})


def _same_bound(e: Evidence) -> Finding:
    settings = training(e.base, "mmse", TRAINED).settings
    truths = (Link(settings, e.seed, channel).side_info for channel in range(e.channels))
    worst = max(
        np.abs(mmse_weights(settings, truth) - equalized_mmse_weights(settings, truth)).max()
        for truth in truths
    )
    return [worst < 1e-9], f"their weights differ by at most {worst:.0e}"


def _noise_error_db(e: Evidence, users: int, how: str) -> float:
    estimate = e.trained("sce-cg", users=users, side_info=how).noise_variance.mean()
    return 10 * math.log10(estimate) + figures.SNR_DB


def _ml_accuracy(e: Evidence) -> Finding:
    one, three, five = (_noise_error_db(e, users, "estimated") for users in (1, 3, 5))
    cases = [abs(one) <= CLOSE_DB, abs(three) > CLOSE_DB, abs(five) > CLOSE_DB]
    return cases, f"at 16 dB it is off by {one:+.1f}, {three:+.1f}, {five:+.1f} dB for K = 1, 3, 5"


def _simplified_is_worse(e: Evidence) -> Finding:
    three, five = (
        abs(_noise_error_db(e, k, "simplified")) - abs(_noise_error_db(e, k, "estimated"))
        for k in (3, 5)
    )
    measured = f"its error grows by {three:+.2f}, {five:+.2f} dB for K = 3, 5, with SCE-CG's taps"
    return [three > CLOSE_DB, five > CLOSE_DB], measured


def _user_counts(e: Evidence, field: str) -> tuple[Real, str]:
    runs = (e.learned("sce-cg", users=users, side_info="estimated") for users in (2, 3, 4))
    means = np.array([getattr(readings, field).mean() for readings in runs])
    return means, f"{', '.join(f'{mean:.2f}' for mean in means)} for K = 2, 3, 4"


def _informed_users(e: Evidence) -> Finding:
    means, measured = _user_counts(e, "informed_users")
    return abs(means - (2, 3, 4)) <= 0.5, measured


def _estimated_users(e: Evidence) -> Finding:
    means, measured = _user_counts(e, "users")
    rls = ", ".join(f"{e.trained('sce-rls', users=k).users.mean():.2f}" for k in (2, 3, 4))
    cases = abs(means - _user_counts(e, "informed_users")[0]) <= 0.5
    return cases, f"{measured} (with SCE-RLS: {rls})"


def _more_iterations(e: Evidence) -> Finding:
    runs = {s: [e.learned(f"{s}-cg", iterations=c) for c in (1, 2, 4, 8)] for s in SCHEMES}
    cases = [_better(_gain(more, fewer)) for s in SCHEMES for fewer, more in pairwise(runs[s])]
    return cases, f"from c = 1 to 8: {_listed({s: _gain(r[-1], r[0]) for s, r in runs.items()})}"


def _eight_suffice(e: Evidence) -> Finding:
    gains = {s: _gain(*(e.learned(f"{s}-cg", iterations=c) for c in (16, 8))) for s in SCHEMES}
    return [gain.mean() <= CLOSE_DB for gain in gains.values()], f"from 8 to 16: {_listed(gains)}"


def _estimates_cost_little(e: Evidence) -> Finding:
    known = {"cg": e.learned("sce-cg", 500), "rls": e.learned("sce-rls", 500)}
    gains = {rule: _gain(e.trained(f"sce-{rule}"), readings) for rule, readings in known.items()}
    subspace = _gain(e.trained("sce-rls", side_info="subspace"), known["rls"]).mean()
    cases = [gain.mean() >= -CLOSE_DB for gain in gains.values()]
    return cases, f"{_listed(gains)} (RLS with the subspace pair: {subspace:+.2f} dB)"


def _at_every_snr(e: Evidence) -> Finding:
    over_lms, over_rls = (
        [
            _gain(e.trained(f"{s}-cg", snr_db=snr), e.trained(f"{s}-{rule}", snr_db=snr))
            for s in SCHEMES
            for snr in figures.SNRS_DB
        ]
        for rule in ("lms", "rls")
    )
    lms, rls = ([gain.mean() for gain in gains] for gains in (over_lms, over_rls))
    cases = [_better(a) and _close(b) for a, b in zip(over_lms, over_rls, strict=True)]
    against_lms = f"against LMS {min(lms):+.1f} to {max(lms):+.1f} dB"
    return cases, f"{against_lms}, against RLS {min(rls):+.1f} to {max(rls):+.1f} dB"


def _further_users(e: Evidence, one: str, other: str, claimed: int) -> Finding:
    def supported(scheme: str) -> int:
        """The most users with which `one` has no higher a BER than `other` has with three."""
        target = e.trained(f"{scheme}-{other}").ber.mean()
        rates = {k: e.trained(f"{scheme}-{one}", users=k).ber.mean() for k in figures.USERS}
        return max((k for k, rate in rates.items() if rate <= target), default=0)

    counts = {scheme.upper(): supported(scheme) for scheme in SCHEMES}
    listed = ", ".join(f"{scheme} {count}" for scheme, count in counts.items())
    measured = f"users at the BER that {other.upper()} has with 3: {listed}"
    return [count >= 3 + claimed for count in counts.values()], measured


def _energy_in_the_cut(e: Evidence) -> Finding:
    share = survey(e.base, e.channels, e.seed).summary()["percent_in_100_taps"]
    return [share["mean"] > 85], f"{share['mean']:.0f} %, standard deviation {share['std']:.0f} %"


def _data_rate(e: Evidence) -> Finding:
    rate = e.base.block_size * e.base.chip_rate / e.base.frame_chips / 1e6
    return [round(rate) == 293], f"{rate:.1f} Mbit/s"


CLAIMS: tuple[tuple[str, str, Callable[[Evidence], Finding]], ...] = (
    ("Fig. 2", "LMS and CG cost about the same in SCE as in DA", _similar_costs),
    ("Fig. 2", "SCE-RLS is the most complex", _most_complex),
    ("Fig. 2", "DA-RLS is as cheap as LMS at Nc = 1, and under CG (c = 2) at small Nc", _cheap_rls),
    ("Fig. 3", "CG outperforms LMS", _cg_beats_lms),
    ("Fig. 3", "CG comes close to RLS", _cg_near_rls),
    ("Fig. 3", "SCE performs better than DA", _sce_beats_da),
    ("Fig. 3", "The two schemes have the same MMSE detector", _same_bound),
    ("Fig. 4", "The ML noise estimate is accurate for one user, not for several", _ml_accuracy),
    ("Sec. VII", "The simplified noise estimate is worse with several users", _simplified_is_worse),
    ("Fig. 5", "With the true σ² and channel, K̂ is within about 0.5 of K", _informed_users),
    ("Fig. 5", "With their estimates, K̂ approaches those values", _estimated_users),
    ("Fig. 6", "CG improves with more iterations", _more_iterations),
    ("Fig. 6", "More than 8 iterations gain little", _eight_suffice),
    ("Fig. 6", "Estimating σ² and K costs little", _estimates_cost_little),
    ("Fig. 7", "At every SNR, CG outperforms LMS and is close to RLS", _at_every_snr),
    ("Fig. 8", "CG supports 2 users more than LMS", lambda e: _further_users(e, "cg", "lms", 2)),
    ("Fig. 8", "RLS supports 1 user more than CG", lambda e: _further_users(e, "rls", "cg", 1)),
    ("Sec. VIII", "100 taps hold over 85 % of the channel's energy", _energy_in_the_cut),
    ("Sec. VIII", "The data rate is about 293 Mbit/s", _data_rate),
)
