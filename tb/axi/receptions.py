"""What a converter may give a receiver: good packets in every place, and all that can go wrong.

Each bad case ends with a clean packet, which must be received.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scfde.model.arrays import Complex, Int8
from scfde.model.errors import unknown
from scfde.model.front_end.layout import Layout
from scfde.model.link import Link
from scfde.model.link.packets import Arrival, PacketTransmitter, converter_samples
from scfde.model.packet_format import MAX_PAYLOAD, MIDAMBLES
from scfde.model.settings import PAPER_CHANNEL, Settings, with_training

BAD_STREAMS = (
    *("noise", "tone", "full-scale", "bare-data", "false-alarm", "damaged-header", "other-code"),
    *("early-stop", "collision", "lost-samples"),
)
STREAMS = ("link", "lanes", "slips", "crowd", "cable", "long", *BAD_STREAMS)
CLEAN_BLOCKS, CROWD = 3, 8
FULL_SCALE = 100.0  # far past any converter's


class Receptions:
    """The streams for a receiver with these settings, by name.

    All packets have so many frames of `training`, and that of the stream "link" so many `blocks`.
    """

    def __init__(self, settings: Settings, training: int, seed: int = 0, blocks: int = 35) -> None:
        settings = with_training(settings, training)
        if settings.channel == PAPER_CHANNEL and settings.prefix < Settings.prefix:
            settings = replace(settings, channel="awgn")  # A short prefix holds no echoes.
        self.settings, self.training, self.seed, self._sent = settings, training, seed, 0
        self._layout, self._packets = Layout(settings.packet_format), settings.packet_format
        self._random = np.random.default_rng(seed)
        self.first_arrival = self.arrival(blocks)

    @cached_property
    def pilots(self) -> Int8 | None:
        """Those of every packet."""
        return PacketTransmitter(self.settings, self.training, 1, self.seed).pilots

    def stream(self, name: str) -> Complex:
        """The samples of one of the `STREAMS`. They do not depend on the others."""
        if name not in STREAMS:
            raise unknown("scenario", name, STREAMS)
        self._sent = 100 * STREAMS.index(name)
        self._random = np.random.default_rng([self.seed, self._sent])
        samples: Complex = getattr(self, name.replace("-", "_"))()
        clean = [self.packet(CLEAN_BLOCKS)] if name in BAD_STREAMS else []
        return np.concatenate((samples, *clean))

    def arrival(self, blocks: int, **changes: Any) -> Arrival:
        """The next packet, on a channel of its own. The crystal's error alternates in sign."""
        self._sent += 1
        ppm = (self.settings.crystal_ppm or self._most_ppm / 2) * (-1) ** self._sent
        settings = replace(self.settings, **{"crystal_ppm": ppm, **changes})
        self.latest = Arrival(settings, self.training, blocks, self.seed, self._sent)
        return self.latest

    def packet(self, blocks: int, gap: int | None = None, **changes: Any) -> Complex:
        """That packet's samples, behind a gap."""
        gap = 4 * self._layout.level_block if gap is None else gap
        return np.concatenate(list(converter_samples([(gap, self.arrival(blocks, **changes))])))

    def link(self) -> Complex:
        """One packet, whose `first_arrival` tells what was sent."""
        return np.concatenate(list(converter_samples([(0, self.first_arrival)])))

    def long(self) -> Complex:
        """A packet in which the loop reaches its last gain."""
        return self.packet(7 * MIDAMBLES[-1] + 1)

    def noise(self) -> Complex:
        """Noise alone."""
        return self._noise(4)

    def lanes(self) -> Complex:
        """Short packets that start in every lane of the wide core, at all levels."""
        step, parts = self._layout.step, []
        for lane in range(step):
            samples = self.packet(1 + lane % 3, 3 * self._layout.level_block + lane)
            parts.append(np.pad(samples, (0, -len(samples) % step), mode="edge"))
        return np.concatenate(parts)

    def slips(self) -> Complex:
        """Two packets that drift by over a chip, one each way, and a third with no gap."""
        drift = 1e-6 * self._most_ppm * self.settings.frame_chips
        blocks = min(max(round(1.5 / drift), MIDAMBLES[-1] + 1), MAX_PAYLOAD)
        arrivals = [self.arrival(blocks, crystal_ppm=sign * self._most_ppm) for sign in (1, -1)]
        arrivals.append(self.arrival(self._packets.lead + MIDAMBLES[1] - self.training % 32))
        return np.concatenate(list(converter_samples((0, each) for each in arrivals)))

    def cable(self) -> Complex:
        """The sender's own chips, with nothing added: on the I axis, and inverted on the Q axis."""
        sent = PacketTransmitter(self.settings, self.training, CLEAN_BLOCKS, self.seed).chips
        return np.concatenate((sent + 0j, -1j * sent))

    def crowd(self) -> Complex:
        """Short packets with no gap, which come faster than a core can train."""
        arrivals = [(0, self.arrival(CLEAN_BLOCKS, level_spread_db=0)) for _ in range(CROWD)]
        return np.concatenate(list(converter_samples(arrivals)))

    def tone(self) -> Complex:
        """Strong tones, one of them at the rate of the header's symbols."""
        time, symbol = np.arange(self._packets.header_chips), len(self._packets.symbol)
        cycles = np.outer([1 / symbol, 0.0137], time).ravel()
        return np.asarray(2 * np.exp(2j * np.pi * cycles) + self._noise(2) / 16)

    def full_scale(self) -> Complex:
        """Samples at the rails: steady, at random, and then a packet that is far too strong."""
        steady = np.full(4 * self._layout.level_block, FULL_SCALE * (1 - 1j))
        clipped = self.packet(CLEAN_BLOCKS, level_db=30, level_spread_db=0)
        return np.concatenate((steady, -steady, FULL_SCALE * self._noise(1), clipped))

    def bare_data(self) -> Complex:
        """A preamble and data with no sync word or header."""
        link = Link(replace(self.settings, snr_db=30), self.seed)
        return link.send(4 * self._packets.header_chips // self.settings.frame_chips)[0].ravel()

    def false_alarm(self) -> Complex:
        """A lone sync word, and a packet whose own comes while that alarm stands."""
        lone = self.packet(1, 0)[: len(self._packets.sync)]
        return np.concatenate((self._noise(1), lone, self.packet(CLEAN_BLOCKS, self._layout.step)))

    def damaged_header(self) -> Complex:
        """One header with a symbol inverted, and one whose second half is noise."""
        inverted, drowned = (self.packet(CLEAN_BLOCKS, 0, dc_offset=0) for _ in range(2))
        end, symbol = (
            len(self._packets.sync) + self._packets.header_chips,
            len(self._packets.symbol),
        )
        inverted[end - 20 * symbol : end - 19 * symbol] *= -1
        drowned[end - 20 * symbol : end] = self._noise(1)[: 20 * symbol]
        return np.concatenate((self._noise(1), inverted, self._noise(1), drowned))

    def other_code(self) -> Complex:
        """A packet for other users, if there can be any. A detector with pilots takes it."""
        other = (self.settings.active_codes[0] + 1) % self.settings.spreading
        return self.packet(CLEAN_BLOCKS, codes=(other,), users=1, joining_users=0)

    def early_stop(self) -> Complex:
        """Packets that stop: in the training, a block short, and twice with the next hard behind.

        The first of those two has that one's header, through its own channel, for a last midamble.
        """
        frame, last = self.settings.frame_chips, self._packets.midamble_frames + 2
        in_training = self.packet(2 * MIDAMBLES[1], 0)[: self._packets.length(0) + frame]
        short = self.packet(CLEAN_BLOCKS + 2, level_spread_db=0)[: -last * frame]
        longest = self.packet(2 * MIDAMBLES[-1])[: self._packets.length(MIDAMBLES[1] + 16)]
        twice = self.packet(2 * MIDAMBLES[1], 0)
        overlap = len(self._packets.sync) + 2 * self._packets.midamble_frames * frame
        stops = in_training, self._noise(3), short, self._noise(2), twice[:-overlap], twice
        return np.concatenate((*stops, longest))

    def lost_samples(self) -> Complex:
        """A packet that lacks half a symbol's samples, so that its next midamble is inverted."""
        samples, frames = self.packet(2 * MIDAMBLES[1]), self.training + MIDAMBLES[1] + 16
        at = 4 * self._layout.level_block + self._packets.length(frames)
        return np.delete(samples, slice(at, at + len(self._packets.symbol) // 2))

    def collision(self) -> Complex:
        """A strong packet in the middle of a weak one, and then two that start together."""
        weak, strong, one, other = (
            self.packet(blocks, level_db=level, level_spread_db=0, dc_offset=0)
            for blocks, level in ((MIDAMBLES[-1] - 8, -12), (CLEAN_BLOCKS, 3), (4, -3), (5, -3))
        )
        weak = np.pad(weak, (0, max(len(strong) + self._packets.length(16) - len(weak), 0)))
        weak[self._packets.length(16) :][: len(strong)] += strong
        other[-len(one) :] += one
        return np.concatenate((weak, other))

    @cached_property
    def _most_ppm(self) -> float:
        """A crystal's error that the front end and the detector are well able to follow."""
        settings, packets = self.settings, self._packets
        chips = (packets.lead + 2 * packets.midamble_frames) * settings.frame_chips
        return 1e6 * min(
            0.2 * settings.chip_rate / settings.carrier_hz / chips, 0.2 / packets.header_chips
        )

    def _noise(self, headers: int) -> Complex:
        size = headers * self._packets.header_chips
        return np.asarray(self._random.normal(scale=0.5, size=(size, 2)) @ [1, 1j])
