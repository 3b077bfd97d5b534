"""The sizes and words of the link emulator, shared by its model and its RTL."""

from dataclasses import dataclass

from scfde.fixedpoint.emulator.noise import DRAW_BITS
from scfde.fixedpoint.formats import Format, Formats
from scfde.model.errors import InputError
from scfde.model.settings import Settings

MAX_USERS = 7
MAX_TAPS = 256
GUARD_BITS = 3
"""Signal and noise are summed with this many bits below the converter's lowest."""
FRACTIONS = range(8, 25)


@dataclass(frozen=True)
class Layout:
    """How the emulator cuts a block into slots, one symbol period and one clock each.

    The prefix takes whole slots. Where it is no multiple of Nc, the first slot is cut short: its
    first `cut` chips are not sent.
    """

    symbols: int
    spreading: int
    prefix: int
    taps: int
    converter: Format

    @classmethod
    def of(cls, settings: Settings, formats: Formats) -> "Layout":
        """The emulator that feeds a core of these settings."""
        if settings.taps > MAX_TAPS:
            raise InputError(f"the link emulator holds up to {MAX_TAPS} taps, not {settings.taps}")
        sizes = settings.block_size, settings.spreading, settings.prefix, settings.taps
        return cls(*sizes, formats["input"])

    @property
    def users(self) -> int:
        """The most users."""
        return min(MAX_USERS, self.spreading)

    @property
    def cut(self) -> int:
        """The chips that the first slot of a block lacks."""
        return -self.prefix % self.spreading

    @property
    def slots(self) -> int:
        """The slots of a block with its prefix; also its beats and its clocks."""
        return self.symbols + (self.prefix + self.cut) // self.spreading

    @property
    def span(self) -> int:
        """The chips that one slot reaches through the channel."""
        return self.spreading + self.taps - 1

    @property
    def fraction(self) -> int:
        """The fraction bits of signal and noise."""
        return min(max(self.converter.fraction + GUARD_BITS, FRACTIONS[0]), FRACTIONS[-1])

    @property
    def width(self) -> int:
        """The bits of I or Q in the channel's table: they hold ±8, and noise to 8σ."""
        return self.fraction + 4

    @property
    def row_words(self) -> int:
        """The 32-bit words of one row of the channel's table."""
        return -(-2 * self.span * self.width // 32)

    @property
    def generators(self) -> int:
        """Enough generators for the noise of every I and Q of a slot, and then the users' bits."""
        return -(-(self.noise_bits + self.users) // 64)

    @property
    def noise_bits(self) -> int:
        """The random bits of a slot's noise."""
        return 2 * self.spreading * DRAW_BITS
