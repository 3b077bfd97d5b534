"""One draw through the whole receiver: a packet as it would come in a stream."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from scfde.model.arrays import Real
from scfde.model.link.packets import Arrival, converter_samples
from scfde.studies.engines import Engine

# The payload of the packet ahead. It outlasts the time in which hardware counts its header.
AHEAD_BLOCKS = 32
MAX_GAP_CHIPS = 1 << 21  # The rest of a longer gap is not simulated.


class Reception(NamedTuple):
    """A packet's soft symbols, or None if it was missed or cut; and the counts of its draw."""

    soft: Real | None
    counts: dict[str, int]
    saturations: int | None


def receive(engine: Engine, arrival: Arrival, gap_blocks: int) -> Reception:
    """Send a short packet of the next realisation, then the gap, and then this packet.

    The RTL does not tell where a packet began, so the two are told apart by their lengths.
    """
    settings, blocks = arrival.settings, AHEAD_BLOCKS + (arrival.blocks == AHEAD_BLOCKS)
    ahead = replace(arrival, blocks=blocks, realization=arrival.realization + 1)
    gap = min(gap_blocks * settings.frame_chips, MAX_GAP_CHIPS)
    with closing(engine.open_receiver(settings, arrival.transmitter.pilots)) as receiver:
        period = receiver.layout.level_block
        pieces = converter_samples([(2 * period + arrival.wait(period), ahead), (gap, arrival)])
        packets, before = receiver.receive(next(pieces)), receiver.counts
        packets += [packet for piece in pieces for packet in receiver.receive(piece)]
        rejected = receiver.counts.rejected - before.rejected  # in one packet's time on the air
        packets += receiver.finish()
        found, saturations = receiver.counts.found, getattr(receiver, "saturations", None)
    whole = [packet.soft for packet in packets if not packet.is_cut]
    by_length = {len(soft): soft for soft in whole}
    counts = {
        "packets_missed": int(found == before.found),
        "rejected_alarms": rejected,
        "false_packets": len(whole) - len(by_length.keys() & {ahead.blocks, arrival.blocks}),
    }
    return Reception(by_length.get(arrival.blocks), counts, saturations)
