"""The timing of packets in a core, from a source that never waits: which are lost, and the gap.

The core has the lowest clock that keeps up with the link, so a beat comes in every clock, and its
output is never stalled. The model follows each block from its arrival, through its admission to the
FFTs, to its launch into the filter. A block is lost if the one whose place it needs in the input's
buffers has not been admitted by then, and so is the rest of its packet.

The sync word, the header and the midambles of the front end take time on the air, but never enter
the core. Beyond that, the front end delays all frames alike, which changes nothing.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.builds.core import core_timing
from scfde.flow.framing import chips_per_beat
from scfde.model.front_end.layout import Layout
from scfde.model.settings import Settings, with_training
from scfde.rtl.axi.buffer import buffer_depths
from scfde.rtl.axi.packets import PacketGate
from scfde.rtl.core.gearbox import max_waiting
from scfde.rtl.core.ports import UPDATES_IN_FLIGHT
from scfde.rtl.core.top import queued_blocks

# So many packets show whether the core falls behind.
TRIAL_PACKETS = 8
# The beats that the wrapper's FIFOs hold, and how many of them are free while all flows.
WRAPPER_BEATS, SPARE_BEATS = 30, 6
# From the end of a frame to its admission; and from a block's admission to its rows in the trainer.
ADMISSION_CLOCKS, ROW_CLOCKS = 6, 12


def heading_chips(settings: Settings) -> int:
    """The chips of a packet's sync word and header, if it has them."""
    packets = settings.packet_format
    return len(packets.sync) + packets.header_chips if settings.front_end else 0


def front_end_gap(settings: Settings) -> int:
    """The blocks of silence that let a packet's last midamble act before the next header does."""
    if not settings.front_end:
        return 0
    layout = Layout(settings.packet_format)
    return layout.closing_frames - layout.header_frames


class _Core(ABC):
    """The clocks at which a core has taken the blocks so far. A subclass adds its trainer."""

    def __init__(self, settings: Settings, formats: Formats, training: int) -> None:
        self.settings, self.training = settings, training
        self.timing = core_timing(settings, formats)
        self.frame = settings.frame_chips / chips_per_beat(settings)
        # A block's admission may be `patience` clocks late, while `room` blocks gather behind it.
        gearbox = max_waiting(settings)
        buffered = 0 if settings.algorithm.has_preamble else sum(buffer_depths(settings))
        spare = (gearbox - 1) * self.frame - self.timing.block - ADMISSION_CLOCKS
        self._patience = max(spare, 0) + SPARE_BEATS + buffered
        room = gearbox + math.floor((WRAPPER_BEATS + buffered) / self.frame)
        self._admissions = deque([-math.inf] * room, room)
        self.launches = deque(
            [-math.inf] * (queued_blocks(settings) - 1), queued_blocks(settings) - 1
        )

    def send(self, start: float, blocks: int) -> bool:
        """Take a packet of so many frames from that clock on. Returns whether it is whole."""
        admissions, room = self._admissions, len(self._admissions)
        packets = self.settings.packet_format
        midambles = packets.midambles(blocks) if self.settings.front_end else []
        for index in range(blocks):
            pauses = bisect_right(midambles, index) * packets.midamble_frames
            arrival = start + (index + 1 + pauses) * self.frame
            if admissions[0] > arrival - room * self.frame + self._patience:
                return False
            earliest = max(arrival, admissions[-1] + self.timing.block, self.launches[0])
            admission, launch = self.take(index, earliest)
            admissions.append(admission)
            self.launches.append(launch)
        return True

    def launch(self, admission: float, earliest: float = -math.inf) -> float:
        """When a block enters the filter, if its taps are there at `earliest`."""
        through_ffts = admission + self.timing.update - self.timing.period
        return max(through_ffts, self.launches[-1] + self.timing.block, earliest)

    @abstractmethod
    def take(self, index: int, earliest: float) -> tuple[float, float]:
        """The admission, not before `earliest`, and the launch of a packet's block."""


class _PreambleCore(_Core):
    """The next preamble waits only until the last has been read, and packets overlap."""

    _released = _solved = _taken = -math.inf

    def take(self, index: int, earliest: float) -> tuple[float, float]:
        settings = self.settings
        if index != self.training:
            admission = max(earliest, self._released) if index < self.training else earliest
            return admission, self.launch(admission)
        begun = max(earliest + ROW_CLOCKS, self._solved)
        self._released = begun + 4 * settings.preamble.length + ADMISSION_CLOCKS
        # The taps are written last, and only once the packet ahead has taken its own.
        written = self._taken + settings.block_chips + self.timing.update - self.timing.period
        self._solved = max(begun + self.timing.solves[len(settings.active_codes) - 1], written)
        self._taken = self.launch(earliest, self._solved + ADMISSION_CLOCKS)
        return earliest, self._taken


class _AdaptiveCore(_Core):
    """A packet waits until the one ahead has left, and each due block for the update before it."""

    def __init__(self, settings: Settings, formats: Formats, training: int) -> None:
        super().__init__(settings, formats, training)
        self._updates = deque([-math.inf] * UPDATES_IN_FLIGHT, UPDATES_IN_FLIGHT)
        self._due, self._admitted = 0, -math.inf

    def take(self, index: int, earliest: float) -> tuple[float, float]:
        settings, timing, updates = self.settings, self.timing, self._updates
        earliest = max(earliest, self._admitted + self.frame)
        if index == 0:
            drained = max(self.launches[-1], updates[-1] - timing.period) + timing.drain
            earliest = max(earliest, drained + self.frame) + PacketGate.latency + timing.clear
            self._due = 0
        if index != self._due:
            self._admitted = earliest
            return earliest, self.launch(earliest)
        trains = index < self.training
        self._due, self._admitted = index + settings.intervals[trains], max(earliest, updates[0])
        launch = self.launch(self._admitted, updates[-1])
        if trains or settings.track or settings.carrier_loop:
            updates.append(launch + timing.period)
        return self._admitted, launch


@dataclass
class Traffic:
    """An endless row of like packets: `training` blocks, `payload` blocks, and then a gap.

    The gap is that of the settings, or else the shortest that the core sustains. A detector without
    hardware has no timing, and loses nothing if it keeps the gap that its front end needs.
    """

    settings: Settings
    formats: Formats | None
    training: int
    payload: int
    _whole: list[bool] = field(default_factory=list, init=False)

    @cached_property
    def gap(self) -> int:
        """The silence after each packet, in blocks."""
        return self.shortest_gap if self.settings.gap_blocks is None else self.settings.gap_blocks

    @property
    def air_blocks(self) -> float:
        """The time from one packet to the next, in blocks."""
        return self._chips / self.settings.frame_chips + self.gap

    @cached_property
    def fits(self) -> bool:
        """Whether a packet is whole if it finds the core idle."""
        return not self.settings.algorithm.has_hardware or self._core().send(0, self._blocks)

    @cached_property
    def shortest_gap(self) -> int:
        """The least gap at which every packet fares as one that finds the core idle."""
        if not self.settings.algorithm.has_hardware:
            return self._least_gap
        core = self._core()
        core.send(0, self._blocks)
        idle = math.ceil((core.launches[-1] + core.timing.drain) / core.frame)
        return max(bisect_left(range(idle), True, key=self.sustains), self._least_gap)

    def is_lost(self, packet: int) -> bool:
        """Whether the packet with this number is missed or cut short."""
        if not self.fits or self.gap < self._least_gap:
            return True
        if self.gap >= self.shortest_gap:
            return False
        while len(self._whole) <= packet:
            start = len(self._whole) * self.period(self.gap)
            self._whole.append(self._overloaded.send(start, self._blocks))
        return not self._whole[packet]

    @property
    def _blocks(self) -> int:
        return self.training + self.payload

    @cached_property
    def _chips(self) -> int:
        """A packet's time on the air."""
        if not self.settings.front_end:
            return self._blocks * self.settings.frame_chips
        return with_training(self.settings, self.training).packet_format.length(self._blocks)

    @cached_property
    def _least_gap(self) -> int:
        return front_end_gap(self.settings)

    @cached_property
    def _overloaded(self) -> _Core:
        return self._core()

    def _core(self) -> _Core:
        settings = with_training(self.settings, self.training)
        kind = _PreambleCore if settings.algorithm.has_preamble else _AdaptiveCore
        return kind(settings, checked_formats(settings, self.formats), self.training)

    def period(self, gap: int) -> int:
        """The clocks from one packet to the next. Without a front end, each starts in lane 0."""
        clocks = (self._chips + gap * self.settings.frame_chips) / chips_per_beat(self.settings)
        return math.floor(clocks) if self.settings.front_end else math.ceil(clocks)

    def sustains(self, gap: int) -> bool:
        """Whether the core keeps up at this gap, so that all packets fare alike."""
        core, period, lags = self._core(), self.period(gap), []
        for packet in range(TRIAL_PACKETS):
            if core.send(packet * period, self._blocks) != self.fits:
                return False
            lags.append(core.launches[-1] - packet * period)
        return gap >= self._least_gap and math.isclose(lags[-1], lags[-3], abs_tol=1e-3)


@lru_cache(maxsize=64)
def traffic(settings: Settings, formats: Formats | None, training: int, payload: int) -> Traffic:
    """A `Traffic` that remembers what it has worked out, for the draws of a study."""
    return Traffic(settings, formats, training, payload)


def shortest_packet(settings: Settings, formats: Formats | None, training: int) -> int | None:
    """The fewest blocks, training included, of packets that need no gap; None if all need one."""
    timing = core_timing(settings, checked_formats(settings, formats))
    longest = math.ceil(2 * timing.update * chips_per_beat(settings) / settings.frame_chips)

    def is_gapless(payload: int) -> bool:
        packets = Traffic(settings, formats, training, payload)
        return packets.fits and packets.sustains(0)

    payload = bisect_left(range(longest + 1), True, lo=1, key=is_gapless)
    return None if payload > longest else training + payload
