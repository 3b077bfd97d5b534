"""How the outcomes of a point add up to the fields of its record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scfde.model.arrays import Real
from scfde.studies.ber import intervals
from scfde.studies.ber.plan import RoundSummary
from scfde.studies.ber.trials import Outcome
from scfde.studies.coding.packets import Packets
from scfde.studies.io.documents import SOFT_EDGES

# The two counts of each error rate.
RATES = {
    "ber": ("errors", "bits"),
    "coded_ber": ("coded_errors", "coded_bits"),
    "per": ("packet_errors", "packets"),
}
MEANS = ("sinr_db", "semi_ber", "semi_sinr_db")
PACKET_COUNTS = ("packets_lost", "packets_missed", "rejected_alarms", "false_packets")
FAILURES = ("lost_lock", "diverged")
CURVES = ("histogram", "learning")
# A decoder's errors come in bursts, of about this length even where they are rarest.
SHORTEST_BURST = 4.0


@dataclass(frozen=True)
class Sample:
    """The outcomes of one round of one point, summed for each user and channel.

    Realisations that are `channels` apart share a channel, and count as one piece of evidence.
    Whatever is read from a sample of several users is their mean, or the sum of their counts.
    One that is `too_small` stands for many more channels than it has, and gives no intervals.
    A draw without bits, such as one whose packet was lost, adds nothing to the BER and the SINR.
    """

    channels: int
    users: int = 1
    packets: Packets | None = None
    too_small: bool = False
    sums: dict[str, Real] = field(default_factory=dict)
    """Users × channels, for `draws` and for each number in the outcomes."""
    curves: dict[str, Real] = field(default_factory=dict)
    """Users × the shape of each of `CURVES`."""

    def add(self, user: int, realization: int, outcome: Outcome) -> None:
        """Take in one draw."""
        values = vars(outcome) | (outcome.packet_counts or {}) | {"draws": 1}
        values |= {"counted": 1} if outcome.bits else {"counted": 0, "sinr_db": 0.0}
        for name, value in values.items():
            if name in CURVES and value:
                if name not in self.curves:
                    self.curves[name] = np.zeros((self.users, *np.shape(value)))
                self.curves[name][user] += np.array(value, dtype=float)
            elif isinstance(value, int | float):
                if name not in self.sums:
                    self.sums[name] = np.zeros((self.users, self.channels))
                self.sums[name][user, realization % self.channels] += value

    def include(self, earlier: "Sample") -> None:
        """Begin with the draws of an earlier round, which had fewer channels or none."""
        more = (0, 0), (0, self.channels - earlier.channels)
        self.sums.update({name: np.pad(values, more) for name, values in earlier.sums.items()})
        self.curves.update(earlier.curves)

    def of_user(self, user: int) -> "Sample":
        """The part of one user."""
        sums = {name: values[user : user + 1] for name, values in self.sums.items()}
        curves = {name: values[user : user + 1] for name, values in self.curves.items()}
        return replace(self, users=1, sums=sums, curves=curves)

    def summed(self, name: str) -> Real:
        """That number's sum on each channel."""
        return np.asarray(self.sums[name].sum(axis=0))

    def ratio(self, name: str) -> tuple[Real, Real]:
        """The numerator and the denominator on each channel of one of `RATES` or `MEANS`."""
        above, below = RATES.get(name, (name, "counted" if name == "sinr_db" else "draws"))
        return self.summed(above), self.summed(below)

    def values(self, name: str) -> Real:
        """One of `RATES` or `MEANS` on each channel; NaN where nothing was counted."""
        return _quotient(*self.ratio(name))

    @property
    def sinr_name(self) -> str:
        """The SINR to go by: the counted one, if anything was counted."""
        return (
            "sinr_db" if self.sums["bits"].any() or "semi_ber" not in self.sums else "semi_sinr_db"
        )

    def fields(self, rates: Sequence[str]) -> dict[str, Any]:
        """The measured fields of a `Record`, with these of the `RATES`."""
        counts = [*FAILURES, *(name for rate in rates for name in RATES[rate])]
        counts += [name for name in ("saturations", *PACKET_COUNTS) if name in self.sums]
        fields: dict[str, Any] = {name: int(self.sums[name].sum()) for name in counts}
        for rate in rates:
            errors, total = (fields[name] for name in RATES[rate])
            found = (errors / total, *self._interval(rate)) if total else (math.nan,) * 3
            fields |= zip((rate, f"{rate}_low", f"{rate}_high"), found, strict=True)
        for name in filter(self.sums.__contains__, MEANS):
            draws, stem = self.ratio(name)[1], name.removesuffix("_db")
            values, draws = self.values(name)[draws > 0], draws[draws > 0]
            interval = intervals.rate_interval if name == "semi_ber" else intervals.mean_interval
            fields[name] = float(np.average(values, weights=draws)) if len(draws) else math.nan
            fields[f"{stem}_low"], fields[f"{stem}_high"] = interval(values, draws)
        if self.too_small:
            fields |= {name: math.nan for name in fields if name.endswith(("_low", "_high"))}
        return fields

    def outage(self, sinr_db: float) -> dict[str, float]:
        """The fields for the share of channels on which the SINR is below `sinr_db`, or none."""
        share = float(np.mean(~(self._sinr_db(self.sinr_name) >= sinr_db)))
        low, high = intervals.share_interval(share, self.channels)
        return {"outage": share, "outage_low": low, "outage_high": high}

    def summary(self, rate: str, seconds: float) -> RoundSummary:
        """What the stop rules look at: that rate, of the user who is furthest from each rule."""
        if self.users > 1:
            each = [self.of_user(user).summary(rate, seconds) for user in range(self.users)]
            return max(each, key=lambda summary: summary.precision)._replace(
                errors=min(summary.errors for summary in each),
                rate=min(summary.rate for summary in each),
                unseen_rate=max(summary.unseen_rate for summary in each),
            )
        errors, total = (int(counts.sum()) for counts in self.ratio(rate))
        if not (total or "semi_ber" in self.sums):  # The study only draws learning curves.
            return RoundSummary(0, math.inf, 0.0, math.inf, 1.0, seconds)
        mean = errors / total if total else float(self.values("semi_ber").mean())
        unseen = intervals.unseen_rate(self.values(self.sinr_name), self._rate_at(rate))
        precision, effect = math.inf, 1.0
        if errors and not self.too_small:
            low, high = self._interval(rate)
            precision = (high - low) / 2 * total / errors
            effect = intervals.design_effect(*self._independent(rate))
        return RoundSummary(errors, mean, unseen, precision, effect, seconds)

    def per_channel(self, rates: Sequence[str]) -> dict[str, Any]:
        """A list of each measured value, in the order of the channels."""
        counted = [rate for rate in rates if self.ratio(rate)[1].any()]
        means = [name for name in MEANS if name in self.sums and (counted or name != "sinr_db")]
        counts = [*(name for rate in counted for name in reversed(RATES[rate])), *FAILURES]
        lists = {name: self.summed(name).astype(np.int64) for name in counts}
        every = {"channel": np.arange(self.channels)} | {n: self.values(n) for n in counted + means}
        return {name: values.tolist() for name, values in (every | lists).items()}

    def histogram(self) -> dict[str, Any] | None:
        """The soft symbols' histogram, if the trials kept one."""
        if "histogram" not in self.curves:
            return None
        counts = self.curves["histogram"].sum(axis=0).astype(np.int64)
        return {"edges": SOFT_EDGES.tolist(), "counts": counts.tolist()} if counts.any() else None

    def learning(self, edges: Sequence[int], block_bits: int) -> dict[str, Any] | None:
        """The learning curve, each window placed at the mean number of blocks before its own."""
        if "learning" not in self.curves:
            return None
        errors, sinr_db = (self.curves["learning"].sum(axis=0) / self.sums["draws"].sum()).T
        middles = (np.add(edges[:-1], edges[1:]) - 1) / 2
        ber = errors / (np.diff(edges) * block_bits)
        return {"blocks": middles.tolist(), "ber": ber.tolist(), "sinr_db": sinr_db.tolist()}

    def _interval(self, rate: str) -> tuple[float, float]:
        sinr_db = self._sinr_db("sinr_db")
        return intervals.counted_interval(*self._independent(rate), sinr_db, self._rate_at(rate))

    def _sinr_db(self, name: str) -> Real:
        """That SINR, for users × channels."""
        return _quotient(self.sums[name], self.sums["counted" if name == "sinr_db" else "draws"])

    def _rate_at(self, rate: str) -> intervals.RateAt:
        if self.packets and rate != "ber":
            return self.packets.per_at if rate == "per" else self.packets.coded_ber_at
        return intervals.ber_at

    def _independent(self, rate: str) -> tuple[Real, Real]:
        """The counts of a rate, scaled down so that they vary as independent errors would."""
        errors, total = self.ratio(rate)
        errors, total = errors[total > 0], total[total > 0]
        if rate != "coded_ber":
            return errors, total
        burst = max(SHORTEST_BURST, self.sums["coded_squares"].sum() / max(errors.sum(), 1))
        return errors / burst, total / burst


def _quotient(above: Real, below: Real) -> Real:
    return np.asarray(np.divide(above, below, out=np.full(above.shape, math.nan), where=below > 0))
