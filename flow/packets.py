"""How long packets may be, and how close together, behind a source that never waits.

The source is taken to give a beat in every clock, its frames without gaps: that is the link's rate
at the lowest clock that keeps up. Both limits are safe bounds, since they leave out the few blocks
that wait inside the core, and with pilots the time that a front end's midambles give it.
"""

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.builds.core import core_timing, full_rate_interval
from scfde.flow.framing import chips_per_beat
from scfde.flow.traffic import (
    Traffic,
    front_end_gap,
    heading_chips,
    shortest_packet,
)
from scfde.model.packet_format import MAX_PAYLOAD
from scfde.model.settings import Settings
from scfde.rtl.axi.buffer import buffer_depths
from scfde.rtl.axi.packets import DEFAULT_TIMEOUT, PacketEnd, PacketGate
from scfde.rtl.core.top import SETTLE_CLOCKS, queued_blocks

# From the port to the core: the buffer, the gain and their FIFOs.
WRAPPER_CLOCKS = 24


@dataclass(frozen=True)
class PacketLimits:
    """The longest packet, pilots included, and the shortest gap after it.

    `longest_blocks` is None if the buffer outlasts the training and the data never stalls.
    At `clock_mhz`, a beat in every clock is the link's rate. In a core with a preamble, packets of
    `shortest_blocks` or more need no gap. A front end's header allows at most `header_blocks`.
    """

    longest_blocks: int | None
    gap_clocks: int
    clock_mhz: float
    shortest_blocks: int | None = None
    header_blocks: int | None = None

    @property
    def gap_us(self) -> float:
        """The gap at that clock."""
        return self.gap_clocks / self.clock_mhz

    def __str__(self) -> str:
        limits = self.longest_blocks, self.header_blocks
        longest = min((blocks for blocks in limits if blocks is not None), default=None)
        if longest == 0:
            return "no packet fits: the source must wait for TREADY, or the buffer must be larger"
        blocks = "any number of" if longest is None else f"up to {longest:,}"
        clock = f"the {self.clock_mhz:,.1f} MHz that the link's rate takes"
        gap = f"{self.gap_clocks:,} clocks ({self.gap_us:.1f} µs at {clock})"
        if not self.gap_clocks:
            return f"a packet may have {blocks} blocks, training included, and needs no gap"
        if self.shortest_blocks:
            return (
                f"packets of {self.shortest_blocks:,} blocks or more, preamble included, need no "
                f"gap, and shorter ones need one of up to {gap}"
            )
        return f"a packet may have {blocks} blocks, training included, and needs a gap of {gap}"


def packet_limits(
    settings: Settings, formats: Formats | None, training: int, blocks: int | None = None
) -> PacketLimits:
    """The limits of the core with these settings; the gap is for packets of `blocks`, if given."""
    formats = checked_formats(settings, formats)
    kind = _overlapping_limits if settings.algorithm.has_preamble else _adaptive_limits
    limits = kind(settings, formats, training, blocks)
    return replace(limits, header_blocks=training + MAX_PAYLOAD) if settings.front_end else limits


def _adaptive_limits(
    settings: Settings, formats: Formats, training: int, blocks: int | None
) -> PacketLimits:
    """Each update holds the core, and the next packet waits until it has caught up."""
    timing, beat = core_timing(settings, formats), chips_per_beat(settings)
    frame = settings.frame_chips / beat
    start, room = WRAPPER_CLOCKS + PacketGate.latency + timing.clear, sum(buffer_depths(settings))
    stalls = (settings.track or settings.carrier_loop) and (
        settings.update_interval < full_rate_interval(settings, formats)
    )
    data_interval, pilot_interval = settings.intervals

    def delays() -> Iterator[float]:
        """How far each block has fallen behind the source when it leaves the buffer."""
        delay, block = float(start), 0
        while block < training or stalls:
            interval = pilot_interval if block < training else data_interval
            yield from itertools.repeat(delay, interval)
            delay, block = delay + max(timing.period - interval * frame, 0), block + interval
            # Stalls that the timing cannot account for must still end the packet.
            if stalls and block > training:
                delay += 1
        yield from itertools.repeat(delay, 2 * settings.update_interval)

    # The source is `delay` beats ahead, so it must stop once a block would wait past the room.
    late = (n for n, delay in enumerate(delays()) if delay + frame > room)
    longest = next((max(math.floor(n + room / frame) - 1, 0) for n in late), None)
    if not blocks:
        blocks = None if longest is None else max(longest, 1)
    *_, last = itertools.islice(delays(), blocks)
    # The last block waits for the silence that ends its packet.
    silence = DEFAULT_TIMEOUT + PacketEnd.latency + WRAPPER_CLOCKS + SETTLE_CLOCKS
    least = front_end_gap(settings) * frame if settings.front_end else silence * settings.packets
    gap = math.ceil(max(last + timing.drain + frame - heading_chips(settings) / beat, least))
    return PacketLimits(longest, gap, _clock_mhz(settings))


def _overlapping_limits(
    settings: Settings, formats: Formats, training: int, blocks: int | None
) -> PacketLimits:
    """A payload that outlasts its solve without filling the buffer may go on for ever."""
    most = 2 * queued_blocks(settings)
    too_long = bisect_left(
        range(most), True, lo=1, key=lambda n: not Traffic(settings, formats, training, n).fits
    )
    longest = None if too_long == most else training + too_long - 1
    gap = Traffic(settings, formats, training, blocks - training if blocks else 1).shortest_gap
    clocks = math.ceil(gap * settings.frame_chips / chips_per_beat(settings))
    shortest = shortest_packet(settings, formats, training) if longest is None else None
    return PacketLimits(longest, clocks, _clock_mhz(settings), shortest)


def _clock_mhz(settings: Settings) -> float:
    return settings.chip_rate / chips_per_beat(settings) / 1e6
