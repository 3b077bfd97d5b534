"""The packets of a recording or a capture, each a preamble and then a payload.

A preamble gives the channel, and a payload that is simulated through it stands in for pilots: the
filter of the loops and the tests of lock are fitted to that. Each packet is read twice, first to
follow its clock and find its end, and then for its chips.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
from scipy.linalg import norm

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.errors import InputError, warn
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import Progress, quiet
from scfde.model.link import Transmitter
from scfde.model.preamble import MIN_LOAD, WORDS
from scfde.model.settings import Settings
from scfde.model.sync.acquisition import LONG_FIT
from scfde.model.sync.burst import HOPS_PER_PART
from scfde.model.sync.capture import Watch, whole_blocks
from scfde.model.sync.converter import check_no_header
from scfde.model.sync.equalizer import (
    LeastSquaresEqualizer,
    Points,
    folded,
    quality,
    quality_test,
    symmetry,
    unit_points,
)
from scfde.model.sync.preambles import PreambleFit, PreambleSearch, fit_preamble
from scfde.model.sync.sampler import ChipClock, Sampler
from scfde.model.sync.search import MAX_FREQUENCY
from scfde.model.sync.segments import TERM_EVIDENCE
from scfde.model.sync.synchroniser import TRIAL_CHIPS, likely_rates, warn_of_slip
from scfde.model.sync.tracker import Tracker
from scfde.model.sync.trust import BlockStatus, settled

CODE_SYMBOLS = 1024  # of a payload, in which its codes are measured
DC_ROUNDS = 6  # of fitting a preamble's channel and DC in turn
# How far a capture, which nothing corrects, may move from its preamble: radians of `folded`
# symbols, and chips.
MAX_TURN, MAX_SLIP = math.radians(90), 0.5
OTHER_MODULATION = 10.0  # the log-likelihood ratio that proves it


class RecordedPacket:
    """The packet near a coarse `clock`, which ends by the chip `stop`.

    Attributes:
        first_sample: where the prefix of the preamble's first frame starts.
        gain: the factor that gives the preamble unit mean power.
        status: a `BlockStatus` for each block of the payload. There may be none.
        problem: why the settings do not fit this packet, if they do not.
        idle_codes: those of the settings that the payload does not carry.
        carrier_offset_hz, clock_offset_ppm, dc: what `frames` are free of; 0 in a capture.
    """

    def __init__(self, sampler: Sampler, clock: ChipClock, stop: float) -> None:
        self._sampler = sampler = copy(sampler)
        self._settings = settings = sampler.settings
        self._framed, frame = sampler.recording.framed, settings.frame_chips
        self._fit = fit = self._acquire(clock)
        self.first_sample = fit.clock.start * sampler.samples_per_chip
        start = fit.clock.after(settings.preamble_frames * frame)
        self._clocks: list[ChipClock] = []
        self.status = self._follow(start, stop)
        self.problem, self.idle_codes = "", set[int]()
        self._check(start, min(len(self.status), math.ceil(CODE_SYMBOLS / settings.block_size)))

        drift, frequency = (0.0, 0.0) if self._framed else self._tracker.offsets
        self.carrier_offset_hz = frequency * settings.chip_rate / math.tau
        self.clock_offset_ppm = 1e6 * (1 / (1 + drift) - 1)
        self.dc = 0j if self._framed else sampler.dc / math.sqrt(sampler.samples_per_chip)

    def frames(self) -> Iterator[Complex]:
        """The frames of the preamble, and then those of the payload in parts."""
        sampler, hop, count = self._sampler, self._tracker.hop, len(self.status)
        frame, preamble = self._settings.frame_chips, self._settings.preamble_frames

        def read(clock: ChipClock, block: int, blocks: int) -> Complex:
            if not self._framed:
                return sampler.frames(clock, blocks) / self.gain
            first = round(self.first_sample) + block * frame
            return sampler.recording.read(first, first + blocks * frame).reshape(blocks, frame)

        yield read(self._fit.clock, 0, preamble)
        for part in range(0, count, HOPS_PER_PART * hop):
            starts = range(part, count, hop)[:HOPS_PER_PART]
            hops = [read(self._clocks[at // hop], preamble + at, hop) for at in starts]
            yield np.concatenate(hops)[: count - part]

    def _acquire(self, clock: ChipClock) -> PreambleFit:
        """Set the front end's gain and DC from the preamble, and fit the clock to it."""
        sampler, frames = self._sampler, self._settings.preamble_frames
        chips = sampler.frames(ChipClock(clock.start), frames).ravel()
        sampler.dc = mean = complex(chips.mean())
        size = float(norm(chips if self._framed else chips - sampler.dc))
        self.gain = sampler.scale = math.sqrt(chips.size) / size
        fit = fit_preamble(sampler, clock)
        # Under a carrier offset, the preamble has a mean of its own, so each fit spoils the other.
        turn = np.exp(1j * (fit.clock.phase + fit.clock.frequency * np.arange(chips.size)))
        for _ in range(DC_ROUNDS):
            sampler.dc = mean - complex(np.mean(fit.expected.ravel() * turn)) / self.gain
            fit = PreambleFit.of(sampler, fit.clock)
        if abs(self.gain * sampler.dc) ** 2 < TERM_EVIDENCE * fit.noise / chips.size:
            sampler.dc = 0j
        return PreambleFit.of(sampler, fit.clock)

    def _simulated(self) -> tuple[Complex, Points]:
        """A payload as it would arrive, and the wanted user's symbols in it."""
        settings, fit = self._settings, self._fit
        blocks = max(LONG_FIT, 8 * settings.spreading)
        chips, symbols = Transmitter(settings).blocks(settings.preamble_frames, blocks)
        noise = np.random.default_rng(0).normal(size=(blocks, 2 * settings.frame_chips))
        signal = fit.received(chips) / math.sqrt(settings.preamble.power(settings.users))
        frames = signal + math.sqrt(fit.noise / 2) * noise.view(np.complex128)
        return frames, unit_points(symbols, settings.modulation)

    def _follow(self, start: ChipClock, stop: float) -> Int8:
        """Track up to `stop` and note the clock of each hop. Returns the payload's status."""
        sampler, settings, modulation = self._sampler, self._settings, self._settings.modulation
        known, symbols = self._simulated()
        equalizer = LeastSquaresEqualizer(settings, known, symbols)
        self._share = equalizer.explained / symbols.size  # of the symbols in the output's power
        self._tracker = tracker = Tracker(sampler, start, equalizer)
        if blocks := min(2 * tracker.hop, self._blocks_left(start, stop)):
            tracker.clock = self._retuned(start, equalizer(sampler.frames(start, blocks)))
        # The preamble counts in the mean offsets, which a short payload hardly shows.
        chips = settings.preamble_frames * settings.frame_chips
        tracker.in_lock += chips * np.array([1, start.drift, tracker.clock.frequency])
        watch, held, measures = Watch(settings, known, symbols), [], []
        while count := min(tracker.hop, self._blocks_left(tracker.clock, stop)):
            self._clocks.append(clock := tracker.clock)
            held.append(frames := sampler.frames(clock, count))
            soft, missing = equalizer(frames), sampler.missing(clock, count)
            power = np.mean(np.abs(frames) ** 2, axis=1)
            measures.append([power, quality(soft, modulation), missing])
            tracker.track(0, frames, soft, symbols[:0], in_lock=not missing.any())
            if len(held) == HOPS_PER_PART or not self._blocks_left(tracker.clock, stop):
                watch.feed(np.concatenate(held))
                held.clear()
        if not measures:
            return np.zeros(0, np.int8)
        powers, grades, missing = np.concatenate(measures, axis=1)
        one_user = float(np.mean(np.abs(known) ** 2) - self._fit.noise) / settings.users
        blocks, level = self._payload(powers, min(one_user, self._fit.power / MIN_LOAD))
        status = np.where(missing, BlockStatus.GAP, watch.status(0)).astype(np.int8)[:blocks]
        if not blocks:
            return status
        # The simulation knows nothing of the users' powers, and the first blocks may be spoilt.
        simulated = quality(equalizer(known), modulation).mean()
        usual = (simulated + grades[: min(blocks, tracker.hop)].mean()) / 2
        present = np.flatnonzero(status != BlockStatus.GAP)
        test = quality_test(float(usual), settings)
        lost = test.feed(present.tolist(), grades[present], learn=False)
        status[lost] = np.where(powers[lost] < level, BlockStatus.NO_SIGNAL, BlockStatus.LOST_LOCK)
        if self._framed:
            status[self._strays() * tracker.hop :] = BlockStatus.LOST_LOCK
        return settled(status, 0, settings.block_size)

    def _blocks_left(self, clock: ChipClock, stop: float) -> int:
        ahead = (stop - clock.start) / self._settings.frame_chips
        return max(round(min(self._sampler.blocks_left(clock), ahead)), 0)

    def _retuned(self, start: ChipClock, soft: Complex) -> ChipClock:
        """The clock that keeps the first symbols upright. A short preamble alone is too coarse."""
        frames, frame, fit = self._settings.preamble_frames, self._settings.frame_chips, self._fit
        error = math.sqrt(6 * fit.noise / (fit.power * frames * frame)) / frames
        tried = np.linspace(-4, 4, 81)  # standard errors of the offset, in radians per block
        times = (frames + 1) / 2 + np.arange(len(soft))
        modulation = self._settings.modulation
        mixer = np.exp(-1j * symmetry(modulation) * error * np.outer(tried, times))
        squares = mixer @ np.sum(folded(soft, modulation), axis=1) / modulation.parts**2
        step = error * float(tried[np.argmax(squares.real - tried**2 / 2)])
        phase, frequency = start.phase + step * frames / 2, start.frequency + step / frame
        return replace(start, phase=phase, frequency=frequency)

    def _payload(self, powers: Real, least: float) -> tuple[int, float]:
        """The blocks up to the last with a signal, and the power that tells those from silence.

        `least` is a power that any payload's signal has.
        """
        noise, hop, signal = self._fit.noise, self._tracker.hop, least
        for _ in range(2):  # The second round knows the payload's own power.
            votes = np.clip((powers - noise) / signal - 0.5, -0.5, 0.5)
            loud = np.flatnonzero(np.convolve(votes, np.ones(hop))[hop - 1 : len(votes)] > 0)
            near = int(loud[-1]) if len(loud) else 0
            blocks = near + int(np.argmax(np.cumsum(np.append(0, votes[near:]))))
            signal = max(float(np.median(powers[: max(blocks, 1)])) - noise, least)
        # The search misses a preamble that the recording's end cuts very short.
        frame = self._settings.frame_chips
        for first in range(max(blocks - len(WORDS), 0), blocks if blocks == len(powers) else 0):
            clock = self._clocks[first // hop].after(first % hop * frame)
            if self._fit.is_preamble(self._sampler.frames(clock, blocks - first)):
                return first, noise + signal / 2
        return blocks, noise + signal / 2

    def _strays(self) -> int:
        """The first hop of a capture whose phase or timing the detector's taps no longer fit."""
        settings, clocks = self._settings, self._clocks
        chips = settings.preamble_frames * settings.frame_chips
        middle, hop = self._fit.clock.after(chips / 2), self._tracker.hop * settings.frame_chips
        for index, clock in enumerate(clocks):
            slip = clock.start - (self.first_sample + chips + index * hop)
            turn = math.remainder(clock.phase - middle.phase, math.tau) + clock.frequency * hop
            is_turned = abs(turn) * symmetry(settings.modulation) > MAX_TURN
            if abs(slip) > MAX_SLIP or (is_turned and not settings.carrier_loop):
                return index
        return len(clocks)

    def _check(self, start: ChipClock, blocks: int) -> None:
        """Compare the preamble's length and the first `blocks` of the payload with the settings."""
        settings, codes = self._settings, self._settings.active_codes
        if not self._fit.has_its_length(self._sampler):
            self.problem = (
                f"a preamble that is damaged, or not of {settings.preamble_frames} frames; "
                "check --train and the block's sizes"
            )
        elif blocks:
            used, silent = self._fit.codes_in(frames := self._sampler.frames(start, blocks))
            self.idle_codes = silent & set(codes)
            if used - set(codes) or codes[0] in silent:
                self.problem = (
                    f"a payload on the codes {_listed(used)}, not {_listed(codes)}; give all that "
                    "are in use as --codes, the wanted one first, and their number as --users"
                )
            elif not (used and settings.modulation.is_real) and self._is_other_modulation(frames):
                name = settings.modulation.upper()
                self.problem = f"a payload that is damaged, or not {name}; check --modulation"
        if self.problem:
            self.status[:] = BlockStatus.WRONG_SETTINGS

    def _is_other_modulation(self, frames: Complex) -> bool:
        """The square of a real symbol is its power, and that of a QPSK symbol is imaginary."""
        soft, hop = self._tracker.equalizer(frames), self._tracker.hop
        halfway = self._share / 2 * np.sum(np.abs(soft) ** 2, axis=1)
        squares = np.sum(soft**2, axis=1)
        # In both tests, an error in the carrier's phase speaks for the settings or for neither.
        if self._settings.modulation.is_real:
            sums = np.add.reduceat(squares, np.arange(0, len(soft), hop))
            return bool(halfway.sum() - np.abs(sums).sum() > OTHER_MODULATION)
        return bool((squares.real - halfway)[: 2 * hop].sum() > OTHER_MODULATION)


@dataclass
class Packets:
    """Finds the preambles in a recording or a capture, and yields each packet with a payload.

    It raises `InputError` if there is none, or in the end if the settings fitted none of them.
    """

    recording: Recording
    settings: Settings
    progress: Progress = quiet

    def __post_init__(self) -> None:
        recording, settings = self.recording, replace(self.settings, track=False)
        rates = (1.0,) if recording.framed else likely_rates(recording, settings)
        if recording.framed:
            whole_blocks(recording, settings)
        for self.samples_per_chip in rates:
            self._sampler = Sampler(recording, settings, self.samples_per_chip)
            self._search, length = PreambleSearch(self._sampler), self._sampler.length
            stop = length if len(rates) == 1 else min(length, TRIAL_CHIPS)
            if next(self._search.clocks(stop, self.progress), None):
                return
        tried = ", ".join(f"{rate:.6g}" for rate in sorted(rates))
        limit = MAX_FREQUENCY / math.tau * settings.block_rate
        raise InputError(
            f"found no preamble of {settings.algorithm} in {recording.name} at {tried} sample(s) "
            "per chip; check that it was sent with one, --sample-rate, --train and the block's "
            f"sizes, and that the carrier is within {limit / 1e6:.2g} MHz"
        )

    def __iter__(self) -> Iterator[RecordedPacket]:
        name, sampler, settings = self.recording.name, self._sampler, self.settings
        found = map(self._placed, self._search.clocks(sampler.length, self.progress))
        fitted, slip, problems, idle = 0, 0.0, list[str](), set[int]()
        for clock, following in pairwise(chain(found, [ChipClock(math.inf)])):
            is_cut = clock.start < -settings.prefix - 1
            if is_cut or sampler.blocks_left(clock) < settings.preamble_frames:
                warn(f"{name} {'starts' if is_cut else 'ends'} in a preamble; that packet is lost")
                continue
            packet = RecordedPacket(sampler, clock, following.start)
            if not (fitted or problems):
                check_no_header(sampler, packet.first_sample)
            if packet.problem:
                problems.append(packet.problem)
            elif chips := len(packet.status) * settings.frame_chips:
                fitted, idle = fitted + 1, idle | packet.idle_codes
                slip = max(slip, abs(1e-6 * packet.clock_offset_ppm * chips))
            if len(packet.status):
                yield packet
        if not fitted:
            lack = "no whole preamble with a payload behind it; record longer"
            raise InputError(f"{name} has {problems[0] if problems else lack}")
        warn_of_slip(sampler, slip)
        if problems:
            warn(f"{len(problems)} packet(s) of {name} have {problems[0]}")
        if idle:
            warn(
                f"{name} carries nothing on the code(s) {_listed(idle)}. That costs some SINR, and "
                "no SNR can be given, as it depends on the users; check --codes and --users"
            )

    def _placed(self, clock: ChipClock) -> ChipClock:
        """In a capture, the clock of the frame that the preamble must start with."""
        if not self.recording.framed:
            return clock
        frame = self.settings.frame_chips
        start = round(clock.start / frame) * frame
        if abs(clock.start - start) > self.settings.prefix + 1:
            raise InputError(
                f"{self.recording.name} has a preamble near sample {clock.start:,.0f}, where no "
                "block starts; check the block's sizes and that the prefix holds the channel, or "
                "save it as .npy to have it synchronised"
            )
        return replace(clock, start=start)


def _listed(codes: set[int] | tuple[int, ...]) -> str:
    return ",".join(map(str, sorted(codes) if isinstance(codes, set) else codes))
