"""A capture: chips that start at a prefix. They are watched for jumps, but never corrected."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import norm

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.errors import InputError, warn
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import Progress
from scfde.model.settings import Settings
from scfde.model.sync.acquisition import LONG_FIT, MIN_PILOT_SYMBOLS
from scfde.model.sync.alignment import PrefixTest
from scfde.model.sync.equalizer import (
    STANDARD_ERRORS,
    LeastSquaresEqualizer,
    Points,
    held_out,
    phase_error,
    quality,
    quality_test,
    symmetry,
    unit_points,
)
from scfde.model.sync.tracker import HOP_SYMBOLS
from scfde.model.sync.trust import BlockStatus, BurstStart, settled

PART_CHIPS = 1 << 17
MAX_LEVEL = 1e100  # of chips after a gain; their squares must not overflow
PHASE_STEP = math.radians(60)  # of `folded` symbols
# A hop is judged only while the filter suits it: its `quality` must be clear of that of noise, and
# keep this share of what the pilots had above that.
LEGIBLE, KEPT = 0.45, 0.8


def checked_pilots(recording: Recording, settings: Settings) -> Int8:
    """The recording's pilots, once it is clear that they are whole blocks."""
    pilots = recording.pilots
    if pilots is None:
        advice = "add the array 'pilots' (a row per block), or give" if recording.framed else "give"
        raise InputError(
            f"{recording.name} has no pilots; {advice} --pilots FILE, or for packets with a "
            "preamble --algorithm sce-golay"
        )
    if not pilots.size:
        warn(f"{recording.name} has no pilot blocks, so the detector has nothing to learn from")
        return pilots.reshape(0, settings.block_bits)
    if pilots.ndim != 2 or pilots.shape[1] != settings.block_bits:
        raise InputError(
            f"the pilots of {recording.name} have the shape {pilots.shape}, not T × "
            f"{settings.block_bits}; give one block per row, or set --block-size or --modulation"
        )
    return pilots


def whole_blocks(recording: Recording, settings: Settings) -> int:
    """How many blocks a capture has, once it is clear that its shape suits the settings."""
    frame = settings.frame_chips
    if recording.row not in (None, frame):
        raise InputError(
            f"{recording.name} has rows of {recording.row} samples, but a block with its "
            f"prefix has {frame}; save one block per row, or one long vector"
        )
    if len(recording) < frame:
        raise InputError(
            f"{recording.name} has {len(recording)} samples, less than one block of {frame}; "
            "record more, or check --block-size, --spreading and --prefix"
        )
    return len(recording) // frame


class Capture:
    """The whole blocks of a capture, as they are.

    `gain`, `bursts` and `status` are those of a `Synchroniser`. The signal is `steady` if a filter
    that is fitted to the pilots does as well to the end.
    """

    def __init__(
        self, recording: Recording, settings: Settings, pilots: Int8, progress: Progress
    ) -> None:
        self._recording, self._frame, self._progress = recording, settings.frame_chips, progress
        blocks = whole_blocks(recording, settings)
        self._settings, self._pilots, self.status = settings, pilots[:blocks], bytearray(blocks)
        self.steady = False
        self._chips = blocks * self._frame
        recording.read(self._chips, len(recording))  # A NaN there is a fault all the same.
        # `norm` neither overflows nor underflows, whatever the unit of the samples.
        size = math.hypot(*(float(norm(part.ravel())) for part in self._frames()))
        self.gain = math.sqrt(self._chips) / size if size > 1e-290 else 1.0
        self.bursts = [BurstStart(0, 0.0, self.gain)]
        if rest := len(recording) - self._chips:
            warn(f"the last {rest} samples of {recording.name} are no whole block and are dropped")

    def parts(self) -> Iterator[tuple[Complex, Int8]]:
        """The frames in parts, all of which are to be used."""
        done, watch = 0, None
        known = unit_points(self._pilots[-LONG_FIT:], self._settings.modulation)
        if known.size >= MIN_PILOT_SYMBOLS:
            stop = len(self._pilots) * self._frame
            chips = self.gain * self._recording.read(stop - len(known) * self._frame, stop)
            watch = Watch(self._settings, chips.reshape(len(known), -1), known)
        for frames in self._frames():
            if watch:
                watch.feed(self.gain * frames)
            yield frames, np.zeros(len(frames), np.int8)
            done += frames.size
            self._progress(done, self._chips)
        if watch:
            self.status[:] = watch.status(len(self._pilots)).tobytes()
            self.steady = watch.steady

    def _frames(self) -> Iterator[Complex]:
        step = math.ceil(PART_CHIPS / self._frame) * self._frame
        for start in range(0, self._chips, step):
            chips = self._recording.read(start, min(start + step, self._chips))
            yield chips.reshape(-1, self._frame)


class Watch:
    """Looks for the jumps that leave a detector's output clean: in phase, and by whole symbols."""

    def __init__(self, settings: Settings, frames: Complex, pilots: Points) -> None:
        self._size, self._modulation = settings.block_size, settings.modulation
        self._equalizer = LeastSquaresEqualizer(settings, frames, pilots)
        self._prefix = PrefixTest(settings, self._equalizer, frames)
        level = float(quality(held_out(settings, frames, pilots), self._modulation).mean())
        self._quality, self._dropped = quality_test(level, settings), False
        self._legible = max(LEGIBLE, KEPT * level + (1 - KEPT) * self._quality.floor)
        self._hop, self._blocks = math.ceil(HOP_SYMBOLS / self._size), 0
        self._slip: tuple[int, int] | None = None
        self._phases: list[Real] = []  # the first block, angle and error of each hop

    @property
    def steady(self) -> bool:
        return self._quality.telling and not self._dropped

    def feed(self, frames: Complex) -> None:
        """Take the next blocks."""
        first, soft = self._blocks, self._equalizer(frames)
        self._blocks += len(frames)
        blocks, modulation = range(first, self._blocks), self._modulation
        self._dropped |= bool(self._quality.feed(blocks, quality(soft, modulation), learn=False))
        starts = np.arange(0, max(len(frames) - self._hop // 2, 1), self._hop)
        sizes = np.diff(starts, append=len(frames))
        hops, period = np.split(soft, starts[1:]), math.tau / symmetry(modulation)
        angles, errors = np.transpose([phase_error(hop, modulation) for hop in hops])
        turn = np.repeat(np.exp(-1j * np.unwrap(angles, period=period)), sizes)[:, None]
        legible = np.add.reduceat(quality(soft * turn, modulation), starts) > self._legible * sizes
        self._phases.append(np.array([first + starts, angles, errors], np.float64).T[legible])
        # A prefix recurs across the borders of its block, so the outermost two are not tested.
        tested = 1 + np.flatnonzero(np.repeat(legible, sizes)[1:-1])
        if self._slip is None:
            scores = self._prefix.scores(frames * turn)[tested]
            self._slip = self._prefix.feed((first + tested).tolist(), scores, last=False)

    def status(self, pilots: int) -> Int8:
        """A `BlockStatus` for each block. Nothing realigns a capture, so a slip is final."""
        status, order = np.zeros(self._blocks, np.int8), symmetry(self._modulation)
        starts, angles, errors = np.concatenate(self._phases).T
        # A step within a hop is spread over two differences, and a steady rotation is no step.
        if len(turns := np.exp(1j * order * (angles[2:] - angles[:-2]))):
            steps = np.abs(np.angle(turns * turns.sum().conj())) / order
            least = np.maximum(
                STANDARD_ERRORS * np.hypot(errors[2:], errors[:-2]), PHASE_STEP / order
            )
            near = starts[2:] - starts[:-2] <= 4 * self._hop
            for at in np.flatnonzero(near & (steps > least)).tolist():
                status[int(starts[at + 1]) - 1 : int(starts[at + 2]) + 1] = BlockStatus.LOST_LOCK
        if self._slip:
            status[max(self._slip[1] - self._hop, 0) :] = BlockStatus.LOST_LOCK
        return settled(status, pilots, self._size)
