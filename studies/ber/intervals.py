"""95 % intervals for an error rate whose errors cluster by channel.

The rate is a mean over channels, and a few bad ones decide it. So the unit of evidence is the
channel: the spread between channels gives an effective number of independent bits, and that goes
into the Clopper-Pearson interval (Korn and Graubard's method for clustered surveys).

That alone makes the upper limit too low, since a sample that missed the worst channels also shows
little spread. So the upper limit is computed with one more channel, which stands for all those
worse than the worst: their SINRs continue the sample's tail, exponentially in dB. Where channels
are alike, this reduces to Clopper-Pearson on the pooled bits.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

TAIL = 0.025
TINY = 1e-300
FEWEST_CHANNELS = 3  # One or two draws say nothing of the others.
SHORTEST_TAIL = 6  # The depth of the tail is judged from this many channels, if there are as many.
_DEPTHS, _SHARES = np.polynomial.laguerre.laggauss(24)  # for means over an exponential distribution
RateAt = Callable[[NDArray[np.float64]], NDArray[np.float64]]


def ber_at(sinr: NDArray[np.float64]) -> NDArray[np.float64]:
    """Q(√(2·SINR)), the BER in Gaussian noise at each linear SINR."""
    return np.asarray(special.erfc(np.sqrt(sinr)) / 2)


def counted_interval(
    errors: ArrayLike, bits: ArrayLike, sinr_db: ArrayLike, rate_at: RateAt = ber_at
) -> tuple[float, float]:
    """Limits of the mean error rate, from the errors, the bits and the SINR of each channel.

    With one channel there is no spread to see, and the limits hold for that channel. If the counts
    are sums over users, `sinr_db` has a row for each. `rate_at` gives an unseen channel's rate.
    """
    wrong, counted = np.asarray(errors, dtype=float), np.asarray(bits, dtype=float)
    rates, total = wrong / counted, float(counted.sum())
    unseen = max(float(rates.max()), unseen_rate(sinr_db, rate_at))
    return _lower(rates, counted, total), _upper(rates, counted, total, unseen)


def rate_interval(rates: ArrayLike, weights: ArrayLike) -> tuple[float, float]:
    """Limits of the mean of error rates that were computed, not counted, one per channel."""
    known, shares = np.fmax(np.asarray(rates, dtype=float), TINY), np.asarray(weights, dtype=float)
    unseen = unseen_rate(20 * np.log10(special.erfcinv(2 * np.fmin(known, 0.499))), ber_at)
    return _lower(known, shares, math.inf), _upper(known, shares, math.inf, unseen)


def mean_interval(values: ArrayLike, weights: ArrayLike) -> tuple[float, float]:
    """Student's limits of the mean of one value per channel, such as an SINR in dB."""
    each, shares = np.asarray(values, dtype=float), np.asarray(weights, dtype=float)
    if len(each) < 2:
        return math.nan, math.nan
    mean, variance = _weighted(each, shares)
    half = student(len(each)) * math.sqrt(variance)
    return mean - half, mean + half


def share_interval(share: float, channels: int) -> tuple[float, float]:
    """Clopper-Pearson limits of a share of the channels."""
    rates, weights = np.array([share]), np.ones(1)
    return _limit(rates, weights, channels, TAIL), _limit(rates, weights, channels, 1 - TAIL)


def student(count: int) -> float:
    """Half an interval, in standard errors that were estimated from `count` values."""
    return float(special.stdtrit(count - 1, 1 - TAIL))


def design_effect(errors: ArrayLike, bits: ArrayLike) -> float:
    """The variance of the mean rate over what independent bits would give; at least 1."""
    wrong, counted = np.asarray(errors, dtype=float), np.asarray(bits, dtype=float)
    mean, variance = _moments(wrong / counted, counted)
    return max(1.0, variance * float(counted.sum()) / (mean * (1 - mean))) if variance else 1.0


def unseen_rate(sinr_db: ArrayLike, rate_at: RateAt = ber_at) -> float:
    """The mean error rate of channels below the worst of these; over users, if each has a row."""
    rates = []
    for row in np.atleast_2d(np.asarray(sinr_db, dtype=float)):
        tail = max(SHORTEST_TAIL, math.isqrt(len(row)))
        worst = np.sort(row[np.isfinite(row)])[: 1 + tail]
        if len(worst) < 2:
            rates.append(0.0)
            continue
        depths = worst[-1] - worst[:-1]
        # The mean depth is itself an estimate, so it is taken one standard error deeper.
        depth = float(depths.mean()) * (1 + 1 / math.sqrt(len(depths)))
        rates.append(float(_SHARES @ rate_at(10 ** ((worst[0] - depth * _DEPTHS) / 10))))
    return sum(rates) / len(rates)


def _lower(rates: NDArray[np.float64], weights: NDArray[np.float64], bits: float) -> float:
    """By Markov's inequality, no spread can put the limit below `TAIL` times the mean."""
    return max(_limit(rates, weights, bits, TAIL), TAIL * _weighted(rates, weights)[0])


def _upper(
    rates: NDArray[np.float64], weights: NDArray[np.float64], bits: float, unseen: float
) -> float:
    seen = _limit(rates, weights, bits, 1 - TAIL)
    if len(rates) == 1:
        return seen
    more = np.append(rates, unseen), np.append(weights, weights.mean())
    return max(seen, _limit(*more, bits, 1 - TAIL))


def _weighted(values: NDArray[np.float64], weights: NDArray[np.float64]) -> tuple[float, float]:
    """The weighted mean of `values`, and its variance as their spread shows it."""
    shares, count = weights / weights.sum(), len(values)
    mean = float(shares @ values)
    spread = float(np.sum((shares * (values - mean)) ** 2))
    return mean, spread * count / (count - 1) if count > 1 else 0.0


def _moments(rates: NDArray[np.float64], weights: NDArray[np.float64]) -> tuple[float, float]:
    # Rounding can lift a mean of ones above 1, or leave it just below.
    mean, variance = _weighted(rates, weights)
    return (1.0, 0.0) if rates.min() == 1 else (mean, variance if 0 < mean < 1 else 0.0)


def _limit(
    rates: NDArray[np.float64], weights: NDArray[np.float64], bits: float, quantile: float
) -> float:
    """A Clopper-Pearson limit, on as many of `bits` as the spread of `rates` leaves independent."""
    mean, variance = _moments(rates, weights)
    if variance:
        widening = student(len(rates)) / float(special.ndtri(1 - TAIL))
        bits = min(bits, mean * (1 - mean) / (variance * widening**2))
    if math.isinf(bits):
        return mean
    wrong, right = mean * bits, (1 - mean) * bits
    if quantile < 0.5:
        return _beta_quantile(wrong, right + 1, quantile) if wrong > 0 else 0.0
    return _beta_quantile(wrong + 1, right, quantile) if right > 0 else 1.0


def _beta_quantile(a: float, b: float, quantile: float) -> float:
    if b > 1e9 * a:  # The gamma limit, which stays accurate for vanishing rates.
        return float(special.gammaincinv(a, quantile)) / b
    return float(special.betaincinv(a, b, quantile))
