"""What every detector offers, whichever engine runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.errors import InputError
from scfde.model.preamble import PacketEstimate
from scfde.model.settings import Settings


class Mode(IntEnum):
    """What a block adapts to: nothing, its pilots, or its own decisions."""

    FROZEN = 0
    TRAIN = 1
    TRACK = 2


@dataclass(frozen=True)
class SideInfo:
    """The true channel, σ² and K of a link, scaled by the same gain as its chips.

    `channel` has lags 0 to M − 1. If it had to be folded into those, `unfolded` is the response as
    it is, from lag −`lead` on. Both are the wanted user's, and `uplink` has such a response for
    each user who has one of its own. `signal` is the `Link.signal` that only `mf-bound` may ask.
    """

    channel: Complex
    noise_variance: float
    users: int
    unfolded: Complex | None = None
    lead: int = 0
    uplink: Complex | None = None
    signal: Callable[[int, int], tuple[Complex, Int8]] | None = field(default=None, repr=False)

    @property
    def responses(self) -> Complex:
        """The responses from lag −`lead` on: a row for each of the `users`, or one for all."""
        if self.uplink is not None:
            return self.uplink[: self.users]
        return np.asarray(self.channel if self.unfolded is None else self.unfolded)[None]


class Detector(ABC):
    """A detector that keeps its state between calls. A subclass implements `detect`."""

    def __init__(self, settings: Settings, side_info: SideInfo | None = None) -> None:
        self.settings = settings
        self.side_info = side_info
        self.blocks = 0

    def process(
        self, chips: ArrayLike, pilots: ArrayLike | None = None, modes: ArrayLike | None = None
    ) -> Real:
        """Detect whole blocks and return their soft symbols, blocks × N, a symbol being ±1.

        `chips` holds the blocks with their prefixes, flat or one per row. `pilots` is T × N, ±1.
        With QPSK, soft symbols and pilots have 2·N columns: I and then Q of each symbol.
        The first T blocks train and the rest track or stay frozen, as the settings say. If `modes`
        gives one `Mode` per block, each training block takes the next row of `pilots`.

        A detector with a preamble takes its first frames as that, with or without pilots, and gives
        zeros for them. Training it again begins the next packet; the values of pilots do not count.
        """
        frames = np.ascontiguousarray(chips, dtype=np.complex128)
        length = self.settings.frame_chips
        if frames.size % length or (frames.ndim > 1 and frames.shape[1:] != (length,)):
            raise InputError(f"chips of shape {frames.shape} are not whole blocks of {length}")
        frames = frames.reshape(-1, length)
        soft = self.detect(frames, *schedule(self.settings, len(frames), pilots, modes))
        self.blocks += len(frames)
        return soft

    @abstractmethod
    def detect(self, frames: Complex, pilots: Int8, modes: Int8) -> Real:
        """Soft symbols of `frames`, blocks × (prefix + M), of which the first is `self.blocks`.

        `pilots` and `modes` have a row for every block; pilots count only where it trains.
        """

    def skip(self, frames: int) -> None:
        """Let the time of so many frames pass, in which the carrier goes on turning."""
        raise NotImplementedError(f"{type(self).__name__} cannot skip frames")

    @property
    def weights(self) -> Complex:
        """The filter, N bins × Nc chip phases, any pending update included.

        Bin n of the output's spectrum is Σ_p weights[n, p]·v[n, p], where v[:, p] is the unitary
        DFT of chips p, p + Nc, p + 2·Nc, … of the block.
        """
        raise NotImplementedError(f"{type(self).__name__} does not give its weights")

    @property
    def carrier_hz(self) -> float | None:
        """The offset that the carrier loop has found, any pending update included; else None."""
        return None

    @property
    def estimate(self) -> PacketEstimate | None:
        """The SNR and the carrier's offset that the latest preamble showed; None without one."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release any simulator or board."""


def schedule(
    settings: Settings, blocks: int, pilots: ArrayLike | None, modes: ArrayLike | None
) -> tuple[Int8, Int8]:
    """Check the pilots and modes given to `Detector.process`; return them for every block."""
    size = settings.block_bits
    rows = np.ones((blocks, size), dtype=np.int8)
    given = rows[:0] if pilots is None else np.asarray(pilots)
    if given.ndim != 2 or given.shape[1] != size:
        raise InputError(f"pilots must have {size} values per row, not the shape {given.shape}")
    if given.size and np.count_nonzero(given == 1) + np.count_nonzero(given == -1) != given.size:
        raise InputError("pilots must be +1 or -1")
    training: slice | NDArray[np.bool_]
    if modes is None:
        if settings.algorithm.has_preamble and len(given) > settings.preamble_frames:
            raise InputError(
                f"{settings.algorithm} trains on the {settings.preamble_frames} frames of its "
                f"preamble, not on {len(given)} blocks of pilots; leave them out"
            )
        # NumPy is slow to take the members of an enumeration, so it gets their values.
        rest = Mode.TRACK if settings.track else Mode.FROZEN
        block_modes, training = np.full(blocks, rest.value, dtype=np.int8), slice(len(given))
        block_modes[training] = Mode.TRAIN.value
    else:
        if np.shape(modes) != (blocks,) or not np.isin(modes, list(Mode)).all():
            raise InputError(f"modes must hold one Mode for each of the {blocks} blocks")
        block_modes = np.asarray(modes).astype(np.int8)
        training = block_modes == Mode.TRAIN
    if (count := len(block_modes[training])) != len(given):
        raise InputError(f"{len(given)} rows of pilots for {count} training blocks")
    rows[training] = given.real
    return rows, block_modes
