"""From a coarse clock to a fine one, by fitting the pilots."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import fft
from scipy.optimize import minimize

from scfde.model.arrays import Complex, Real
from scfde.model.link import spreading_codes
from scfde.model.sync.equalizer import LeastSquaresEqualizer, Points, decisions, fit_error, held_out
from scfde.model.sync.sampler import ChipClock, Sampler
from scfde.model.sync.search import PilotSearch

MAX_DRIFT = 250e-6
LIKELY_DRIFT = 50e-6
# A short fit has a wide capture range, and gives a long one its starting point.
SHORT_FIT, LONG_FIT = 32, 128
SAMPLING_PHASES = 8
ENERGY_COVERED = 0.99
MIN_PILOT_SYMBOLS = 128
# A fit to part of the blocks is tried, and then taken, if its error is below these shares.
WORTH_TRYING, CLEARLY_BETTER = 0.9, 0.8
NEGLIGIBLE_ERROR = 0.035
PIECES, SCATTER = 16, 6  # The errors of so many pieces seldom span more standard errors.


@dataclass(frozen=True)
class Acquisition:
    """The `clock` of block `first`, and the `symbols` from there on that it was fitted to.

    `soft` is what a filter makes of each of those blocks if it is fitted to the others.
    """

    clock: ChipClock
    first: int
    symbols: Points
    soft: Complex

    @classmethod
    def of(cls, sampler: Sampler, clock: ChipClock, symbols: Points, first: int = 0) -> Self:
        frames = sampler.frames(clock, len(symbols))
        return cls(clock, first, symbols, held_out(sampler.settings, frames, symbols))

    def error(self, blocks: int | None = None) -> float:
        """The mean squared error in the first `blocks`, and a floor that hides trifles."""
        return NEGLIGIBLE_ERROR + float(np.mean(np.abs(self.soft - self.symbols)[:blocks] ** 2))


def acquire_intact(sampler: Sampler, clock: ChipClock, pilots: Points) -> Acquisition:
    """Acquire on the first blocks or, if a jump among them spoils that, on pilots beside it."""
    frame = sampler.settings.frame_chips
    whole = Acquisition.of(sampler, *_acquire(sampler, clock, pilots))
    known = min(len(pilots), len(whole.symbols))
    if _is_even(sampler, whole):
        return whole
    best, error = whole, whole.error(known)
    for first, stop in ((0, known), (0, known // 2), (known // 2, known)):
        part = pilots[first:stop]
        if part.size < MIN_PILOT_SYMBOLS or len(part) == len(whole.symbols):
            continue
        span = clock.start - 2 * frame, clock.start + (stop + 1) * frame
        if coarse := PilotSearch(sampler, part).find(*span):
            fit = Acquisition.of(sampler, *_acquire(sampler, coarse, part, len(part)), first)
            if fit.error() < CLEARLY_BETTER * error:
                best, error = fit, fit.error()
    return best


def _is_even(sampler: Sampler, fit: Acquisition) -> bool:
    """Whether the fit is equally good throughout, and no better for either half alone."""
    if fit.symbols.size < 2 * MIN_PILOT_SYMBOLS or len(fit.symbols) < 2:
        return True
    pieces = np.array_split(np.abs(fit.soft - fit.symbols).ravel() ** 2, PIECES)
    errors = NEGLIGIBLE_ERROR + np.array([piece.mean() for piece in pieces])
    if np.ptp(errors) > SCATTER * errors.mean() / math.sqrt(len(pieces[0])):
        return False
    middle = len(fit.symbols) // 2
    later = fit.clock.after(middle * sampler.settings.frame_chips)
    halves = ((fit.clock, fit.symbols[:middle]), (later, fit.symbols[middle:]))
    return all(Acquisition.of(sampler, *h).error() > WORTH_TRYING * fit.error() for h in halves)


def _acquire(
    sampler: Sampler, clock: ChipClock, pilots: Points, most: int = LONG_FIT
) -> tuple[ChipClock, Points]:
    """The clock of the first pilot block: offsets, sampling phase and block boundary.

    Also the symbols that it was fitted to: the first pilots and, if they are few, decisions.
    """
    symbols = pilots[:SHORT_FIT]
    clock = _align_boundary(sampler, _correlate(sampler, clock, symbols), symbols)
    wanted = max(min(most, sampler.blocks_left(clock)), len(symbols))
    while True:
        if len(symbols) >= 3 * sampler.settings.spreading:
            clock = _fit_offsets(sampler, clock, symbols)
        else:  # The filter has so many taps that it would fit anything.
            clock = _correlate(sampler, clock, symbols)
        if len(symbols) >= wanted:
            break
        more = len(pilots) > len(symbols)
        symbols = pilots[:wanted] if more else _extend(sampler, clock, symbols, wanted)
    if sampler.samples_per_chip > 1:
        shifts = np.arange(SAMPLING_PHASES) / SAMPLING_PHASES - 0.5
        clock = min(map(clock.after, shifts), key=lambda each: _cost(sampler, each, symbols))
    clock = _align_boundary(sampler, clock, symbols)
    whole = sampler.samples_per_chip == 1  # Chips are not to be interpolated without need.
    return replace(clock, start=round(clock.start) if whole else clock.start), symbols


def _correlate(sampler: Sampler, clock: ChipClock, symbols: Points) -> ChipClock:
    """The drift and carrier offset that gather the most energy into the channel's taps.

    They are searched together: for a code far from zero frequency, the two look alike.
    """
    settings, blocks = sampler.settings, len(symbols)
    chips = blocks * settings.frame_chips
    steps = math.ceil(4 * MAX_DRIFT * chips)
    limit = 2 * np.pi / blocks + np.pi * MAX_DRIFT * settings.frame_chips
    frequencies = np.linspace(-limit, limit, 2 * math.ceil(10 * limit * blocks) + 1)
    mixer = np.exp(-1j * np.outer(frequencies, np.arange(blocks)))
    margin = min(settings.spreading, (settings.block_chips - settings.taps) // 2)
    lags = np.arange(-margin, settings.taps + margin)
    found = []
    for drift in np.linspace(-MAX_DRIFT, MAX_DRIFT, 2 * steps + 1).tolist():
        sent, received = _transforms(sampler, replace(clock, drift=drift), symbols)
        power = np.mean(np.abs(received) ** 2, axis=0)
        products = sent.conj() * received / np.sqrt(power + 0.1 * power.mean())
        energy = np.sum(np.abs(mixer @ fft.ifft(products)[:, lags]) ** 2, axis=1)
        frequency = clock.frequency + float(frequencies[np.argmax(energy)]) / settings.frame_chips
        likelihood = energy.max() * settings.block_chips / symbols.size / settings.spreading
        candidate = replace(clock, drift=drift, frequency=frequency)
        found.append((likelihood - drift_penalty(drift), candidate))
    return max(found, key=lambda pair: pair[0])[1]


def drift_penalty(drift: float) -> float:
    """Minus the log of a Gaussian prior on the drift, which steadies a fit to few pilots."""
    return (drift / LIKELY_DRIFT) ** 2 / 2


def _cost(sampler: Sampler, clock: ChipClock, symbols: Points) -> float:
    """Minus the log-likelihood of the symbols at the output of the best filter."""
    settings = sampler.settings
    error = fit_error(settings, sampler.frames(clock, len(symbols)), symbols)
    degrees_of_freedom = max(len(symbols) - settings.spreading, 1) * settings.block_size
    return degrees_of_freedom * math.log(error + 1e-12) + drift_penalty(clock.drift)


def _fit_offsets(sampler: Sampler, clock: ChipClock, symbols: Points) -> ChipClock:
    """Minimise the cost over the slip (chips) and the phase change (radians) in these blocks."""
    chips = len(symbols) * sampler.settings.frame_chips

    def moved(by: Real) -> ChipClock:
        drift = float(np.clip(clock.drift + by[0] / chips, -2 * MAX_DRIFT, 2 * MAX_DRIFT))
        return replace(clock, drift=drift, frequency=clock.frequency + float(by[1]) / chips)

    def cost(by: Real, /, *_: Any, **__: Any) -> float:
        return _cost(sampler, moved(by), symbols)

    simplex = np.array([[0, 0], [0.25, 0], [0, 0.5]])
    limits: Any = {"initial_simplex": simplex, "xatol": 0.03, "fatol": math.inf, "maxfev": 80}
    best = minimize(cost, np.zeros(2), method="Nelder-Mead", options=limits)
    return moved(best.x)


def _extend(sampler: Sampler, clock: ChipClock, symbols: Points, most: int) -> Points:
    """The symbols, followed by decisions on half as many blocks again."""
    settings, known = sampler.settings, len(symbols)
    frames = sampler.frames(clock, min(known + math.ceil(known / 2), most))
    equalizer = LeastSquaresEqualizer(settings, frames[:known], symbols)
    return np.concatenate([symbols, decisions(equalizer(frames[known:]), settings.modulation)])


def _align_boundary(sampler: Sampler, clock: ChipClock, symbols: Points) -> ChipClock:
    """Move the boundary by whole chips, so that the prefix covers most of the channel's energy."""
    settings = sampler.settings
    size, width = settings.block_chips, min(settings.taps, settings.prefix + 1)
    profile = _delay_profile(*_transforms(sampler, clock, symbols))
    shifts = np.arange(-(size // 2), size - size // 2)
    sums = np.concatenate([[0], np.cumsum(np.tile(profile, 2))])
    covered = sums[shifts % size + width] - sums[shifts % size]
    # A short channel fits at many shifts; the middle one leaves a margin on both sides.
    good = shifts[covered >= ENERGY_COVERED * covered.max()]
    return clock.after(int(good[len(good) // 2]))


def _transforms(sampler: Sampler, clock: ChipClock, symbols: Points) -> tuple[Complex, Complex]:
    """Blocks × M: the DFTs of the wanted user's chips, and of the received ones."""
    settings = sampler.settings
    sent = fft.fft(np.kron(symbols, spreading_codes(settings)[0]))
    return sent, fft.fft(sampler.frames(clock, len(symbols))[:, settings.prefix :])


def _delay_profile(sent: Complex, received: Complex) -> Real:
    """|h|² at the M cyclic lags, from a Wiener estimate that counts other users as noise."""
    energy = np.sum(np.abs(sent) ** 2, axis=0)
    correlation = np.sum(sent.conj() * received, axis=0)
    strength = np.sum(np.abs(correlation) ** 2) / np.sum(energy**2)
    noise = np.mean(np.abs(received - sent * correlation / (energy + 1e-9)) ** 2, axis=0)
    response = correlation / (energy + noise / strength + 1e-9)
    return np.asarray(np.abs(fft.ifft(response)) ** 2)
