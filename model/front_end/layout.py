"""The front end's constants, which every engine shares, and its arithmetic in floating point.

Its decisions fall on a grid of *steps* of 4·Nc chips, the beats of the wide core, counted from the
reset. So they do not depend on the core's width.
"""

import math
from dataclasses import dataclass

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.packet_format import BOOST, MIDAMBLES, PacketFormat

GROUP = 4  # The sync detector resolves so many chips.
QUARTERS = 4  # the interpolator's steps in a chip
# The mean of |I| + |Q| in a header whose preamble has unit power.
UNIT_MAGNITUDE = 2 * math.sqrt(BOOST / math.pi)
DITHER = 1 / 16  # of that mean, on the thresholds of the signs
# A header's symbols must correlate so well on average, and a midamble against its |I| + |Q|.
# Noise gives 0.13 and 0.05, and three users at 4 dB give 0.7 and 0.5.
HEADER_SHARE, MIDAMBLE_SHARE = 5 / 16, 3 / 16
# A midamble acts after so many steps, or frames if that is less. Hardware needs that time.
LOOP_STEPS, LOOP_FRAMES = 32, 8
LOOP_GAIN_FRACTION = 16
MAX_PILOT_BLOCKS = 16384


@dataclass(frozen=True)
class Layout:
    """Where the front end looks, for packets of this format. Lengths are in chips unless named."""

    packets: PacketFormat

    @property
    def step(self) -> int:
        """The chips of a step."""
        return GROUP * self.packets.preamble.spreading

    @property
    def level_block(self) -> int:
        """Signs are taken against the mean of a block of so many chips, two blocks earlier."""
        return 4 * self.packets.word

    @property
    def window_groups(self) -> int:
        """The detector sums the energy of so many groups of lags: all that the prefix holds."""
        return -(-(self.packets.preamble.prefix + 1) // GROUP)

    @property
    def correlation_fraction(self) -> int:
        """Dropping so many bits gives the correlation of noise a variance of 1 or 2."""
        return (len(self.packets.sync).bit_length() - 3) // 2

    @property
    def threshold(self) -> float:
        """The metric that noise passes in about one group of 10⁷. It is chi-squared."""
        terms = GROUP * self.window_groups
        variance = len(self.packets.sync) / (4 << 2 * self.correlation_fraction)
        return 2 * variance * (terms + 6 * math.sqrt(2 * terms) + 20)

    @property
    def metric_delay(self) -> int:
        """From a window's first chip to its *position*, whose step is the header's first."""
        return len(self.packets.sync) + self._rounded(2 * self.window_groups + self.step / 2)

    @property
    def header_offset(self) -> int:
        """From a position to the header's first chip, with the window amid the prefix's lags."""
        centre = 2 * self.window_groups + 1 - (self.packets.preamble.prefix + 1) // 2
        return centre + len(self.packets.sync) - self.metric_delay

    @property
    def header_steps(self) -> int:
        """The steps of the reference and the header."""
        return self.packets.header_chips // self.step

    @property
    def measured_chips(self) -> int:
        """So many chips of the header give the DC and the level."""
        return 1 << self.packets.header_chips.bit_length() - 1

    @property
    def takeover_steps(self) -> int:
        """A new packet takes the framer so many steps before its header has been read."""
        return 1 - (self.header_offset - 1) // self.step

    @property
    def quiet_steps(self) -> int:
        """So long after a packet, an alarm that ends may still be one of its own making."""
        return self.header_steps + -(-self.metric_delay // self.step)

    @property
    def midamble_steps(self) -> int:
        """The whole steps that always lie within a midamble."""
        return self.packets.midamble_frames * self.packets.frame_chips // self.step - 1

    @property
    def loop_lag(self) -> int:
        """The frames between a midamble and its effect."""
        return min(-(-LOOP_STEPS * self.step // self.packets.frame_chips), LOOP_FRAMES)

    @property
    def header_frames(self) -> int:
        """The whole frames from a packet's first chip until its header may take the framer.

        Where a packet is found varies by a step, and with its channel by a prefix.
        """
        packets, early = self.packets, (self.takeover_steps + 1) * self.step
        chips = len(packets.sync) + packets.header_chips - early - packets.preamble.prefix
        return chips // packets.frame_chips

    @property
    def closing_frames(self) -> int:
        """A packet stays open so long behind its last midamble.

        The next one's header could pass for that midamble, so it must first have had its say.
        """
        return max(self.header_frames, self.loop_lag)

    @property
    def loop_gains(self) -> list[float]:
        """For each scheduled midamble but the first, one over the frames since that first one.

        The frequency is then the whole turn over the whole time. The last gain stays.
        """
        packets, scale = self.packets, 1 << LOOP_GAIN_FRACTION
        places = packets.scheduled(packets.lead + 4 * MIDAMBLES[-1])
        times = [place + n * packets.midamble_frames for n, place in enumerate(places)]
        return [round(scale / time) / scale for time in times[1:]]

    @staticmethod
    def _rounded(chips: float) -> int:
        return GROUP * math.floor(chips / GROUP + 0.5)


class Arithmetic:
    """The operations that the bit-true front end rounds. Here they are exact.

    `ratio` is the chip rate over the carrier's frequency: the chips of drift in a cycle of phase.
    """

    def __init__(self, layout: Layout, ratio: float) -> None:
        self.layout, self.ratio = layout, ratio

    def cast(self, signal: str, values: Real) -> Real:
        """The values as the signal of that name holds them."""
        return values

    def polar(self, z: Complex, signal: str) -> tuple[Real, Real]:
        """The magnitudes and the phases, in cycles, of sums of "sign"s or of "midamble" chips."""
        return np.abs(z), np.angle(z) / math.tau

    def gain(self, magnitude: float) -> float:
        """The gain for a packet with this mean of |I| + |Q|."""
        return UNIT_MAGNITUDE / magnitude if magnitude else 1.0

    def turn(self, phase: float) -> float:
        """The loop's phase as it is compared with a midamble's."""
        return phase

    def drift(self, phase: float) -> float:
        """The chips by which a packet has come early, when its carrier has turned so far."""
        return phase * self.ratio

    def crystal_ppm(self, frequency: float) -> float:
        """The sender's crystal against the receiver's, from the cycles per frame."""
        return 1e6 * frequency * self.ratio / self.layout.packets.frame_chips
