"""The whole synchroniser: search, acquisition and tracking, in bounded memory."""

import math
from collections.abc import Iterator

import numpy as np

from scfde.model.arrays import Complex, Int8
from scfde.model.errors import InputError, warn
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import Progress, quiet
from scfde.model.settings import Settings
from scfde.model.sync.acquisition import LONG_FIT, MIN_PILOT_SYMBOLS
from scfde.model.sync.burst import BurstFollower
from scfde.model.sync.corrections import EVIDENCE, Corrector
from scfde.model.sync.equalizer import fit_error, unit_points
from scfde.model.sync.sampler import ChipClock, Sampler
from scfde.model.sync.search import MAX_FREQUENCY, PilotSearch, pilots_repeat
from scfde.model.sync.trust import BlockStatus, BurstStart, remarks, settled

MAX_SAMPLES_PER_CHIP = 64
LIKELY_SAMPLES_PER_CHIP = (3, 1, 2, 4)
TRIAL_CHIPS = 1 << 19  # how far the search goes at each of those
PIECE_SYMBOLS = 32  # over which a recording's level and mean are measured


class Synchroniser:
    """Finds the `pilots` in a recording, and yields its blocks from there on, in parts.

    Each item is blocks × (prefix + M) chips, matched-filtered and free of carrier and clock
    offsets. It raises `InputError` if there are no such pilots. The attributes that describe the
    offsets are means over the first burst so far.

    Attributes:
        samples_per_chip: from the recording's sample rate, or else found by trial.
        first_sample: where the prefix of the first pilot block starts.
        gain: the factor that gives the first pilot blocks unit mean power.
        corrector: it tells what DC and which steps in gain were taken out.
        bursts: a `BurstStart` for each burst so far. An item never spans two bursts.
        status: a `BlockStatus` for each block of the bursts that have ended.
    """

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        pilots: Int8,
        progress: Progress | None = None,
    ) -> None:
        self._progress = progress or quiet
        _check_pilots(settings, pilots)
        rates = likely_rates(recording, settings)
        piece = math.ceil(PIECE_SYMBOLS * settings.spreading * max(rates))
        self._pilots = unit_points(pilots, settings.modulation)
        self.corrector = Corrector(recording, piece)
        # Levelling removes pilots that are nearly all alike, as if they were DC.
        views = [self.corrector.levelled, recording] if self.corrector.proposes else [recording]
        found = next(filter(None, (self._find(view, settings, rates) for view in views)), None)
        if found is None:
            raise _no_pilots(recording, settings, rates)
        self._search, clock = found
        burst = self._follow(clock)
        self._burst, self._sampler, self._tracker = burst, burst.sampler, burst.tracker
        self.samples_per_chip, self.gain = burst.sampler.samples_per_chip, burst.gain
        self.first_sample = burst.start.start * self.samples_per_chip
        self.bursts = [BurstStart(0, self.first_sample, self.gain)]
        self.status, self._lost_before = bytearray(), 0

    @property
    def carrier_offset_hz(self) -> float:
        """How far the signal lies above the centre of the recording."""
        return self._tracker.offsets[1] * self._sampler.settings.chip_rate / (2 * np.pi)

    @property
    def clock_offset_ppm(self) -> float:
        """How much faster the chips come than the recording's sample rate implies."""
        return 1e6 * (1 / (1 + self._tracker.offsets[0]) - 1)

    @property
    def lost_blocks(self) -> int:
        """How many blocks showed no signal."""
        return self._lost_before + self._burst.tracker.lost_blocks

    def __iter__(self) -> Iterator[Complex]:
        for frames, _ in self.parts():
            yield frames
        for remark in remarks(np.frombuffer(self.status, np.int8)):
            warn(remark)

    def parts(self) -> Iterator[tuple[Complex, Int8]]:
        """The items, each with what is known of its blocks' status by then."""
        length, size = self._sampler.length, self._sampler.settings.block_size
        while True:
            burst, given = self._burst, 0
            for frames in burst:
                self._progress(min(burst.tracker.clock.start, length), length)
                status = np.frombuffer(burst.status[given : given + len(frames)], np.int8)
                given += len(frames)
                yield frames / burst.gain, status
            status = settled(np.frombuffer(burst.status, np.int8), len(burst.pilots), size)
            self.status += status.tobytes()
            if burst.following is None:
                break
            self._lost_before = self.lost_blocks
            self._burst = burst = self._follow(burst.following)
            sample = burst.start.start * self.samples_per_chip
            self.bursts.append(BurstStart(len(self.status), sample, burst.gain))
        self._warn_of_problems()

    def _find(
        self, recording: Recording, settings: Settings, rates: tuple[float, ...]
    ) -> tuple[PilotSearch, ChipClock] | None:
        for rate in rates:
            sampler = Sampler(recording, settings, rate)
            stop = sampler.length if len(rates) == 1 else min(sampler.length, TRIAL_CHIPS)
            search = PilotSearch(sampler, self._pilots)
            if clock := search.find(-settings.frame_chips, stop, self._progress):
                if not sampler.blocks_left(clock):
                    raise InputError(
                        f"{recording.name} ends within its first pilot block; record longer"
                    )
                return search, clock
        return None

    def _follow(self, clock: ChipClock) -> BurstFollower:
        """The burst near `clock`. Its pilots are corrected if they then fit clearly better."""
        corrector, blocks = self.corrector, min(len(self._pilots), LONG_FIT)
        # The coarse clock may be some chips off, so only the middle of the outer blocks counts.
        edges = self._search.sampler.edges(clock, blocks)
        first, last = edges[:2].mean(), edges[-2:].mean()
        if corrector.begin(first, last):
            burst = BurstFollower(corrector, self._search, clock, self._pilots)
            if _gains_by_correction(burst, corrector.raw):
                corrector.settle(last, accepted=True)
                return burst
        corrector.settle(last, accepted=False)
        return BurstFollower(corrector, self._search, clock, self._pilots)

    def _warn_of_problems(self) -> None:
        tracker, settings, blocks = self._tracker, self._sampler.settings, len(self.status)
        # The tracker counts whole hops, and only those whose output is incoherent.
        lost = max(self.lost_blocks, self.status.count(BlockStatus.NO_SIGNAL) - 2 * tracker.hop)
        if lost > 0.02 * blocks:
            warn(
                f"{lost} of the {blocks} blocks show no usable signal, so "
                "their bits mean little; if the channel changes, use --track"
            )
        warn_of_slip(self._sampler, tracker.offsets[0] * blocks * settings.frame_chips)


def warn_of_slip(sampler: Sampler, chips: float) -> None:
    """Say so if the recording is too aliased for a clock that slips so far."""
    least = 1 + sampler.settings.rolloff
    if sampler.samples_per_chip < least and abs(chips) > 0.5:
        warn(
            f"the clock slips {abs(chips):.1f} chips, which so few samples per chip cannot "
            f"correct; record at {least:g} or more"
        )


def _gains_by_correction(burst: BurstFollower, raw: Recording) -> bool:
    """Whether the pilots fit clearly better than in the recording as it is."""
    fit, settings = burst.fit, burst.settings
    kept = Sampler(raw, settings, burst.sampler.samples_per_chip)
    kept.scale, symbols = burst.gain, fit.symbols[: len(burst.pilots) - fit.first]
    before, after = (
        fit_error(settings, sampler.frames(fit.clock, len(symbols)), symbols) + 1e-12
        for sampler in (kept, burst.sampler)
    )
    return symbols.size * math.log(before / after) > EVIDENCE


def likely_rates(recording: Recording, settings: Settings) -> tuple[float, ...]:
    """The samples per chip to try."""
    known = recording.sample_rate is not None
    rates = (_samples_per_chip(recording, settings),) if known else LIKELY_SAMPLES_PER_CHIP
    if len(recording) < min(rates) * settings.frame_chips:
        raise InputError(f"{recording.name} has {len(recording)} samples, less than one block")
    return rates


def _no_pilots(recording: Recording, settings: Settings, rates: tuple[float, ...]) -> InputError:
    limit = MAX_FREQUENCY / (2 * np.pi) * settings.chip_rate / settings.frame_chips
    tried = ", ".join(f"{rate:.6g}" for rate in sorted(rates))
    return InputError(
        f"found no pilots in {recording.name} at {tried} sample(s) per chip; "
        f"{'check' if len(rates) == 1 else 'give'} --sample-rate, and check the pilots, --codes, "
        "--modulation and the block's sizes, that the first pilots were recorded, and that the "
        f"carrier is within {limit / 1e6:.2g} MHz"
    )


def _samples_per_chip(recording: Recording, settings: Settings) -> float:
    ratio = (recording.sample_rate or 0) / settings.chip_rate
    if abs(ratio - 1) < 2e-3:  # The chip rate, as people round it
        return 1
    if not 1 < ratio <= MAX_SAMPLES_PER_CHIP:
        raise InputError(
            f"{recording.name} has {ratio:.4g} samples per chip at {recording.sample_rate:g} Hz, "
            f"outside 1 to {MAX_SAMPLES_PER_CHIP}; check --sample-rate, or use --set chip_ns=…"
        )
    return ratio


def _check_pilots(settings: Settings, pilots: Int8) -> None:
    least = math.ceil(MIN_PILOT_SYMBOLS / settings.block_size)
    if len(pilots) < least:
        raise InputError(
            f"{len(pilots)} block(s) of pilots are too few to find a signal by; give at least "
            f"{least}, or save aligned chips as a .npz capture"
        )
    if pilots_repeat(pilots):
        warn("the pilots repeat, so the first of them may be missed by whole blocks")
