"""The scenarios of a core with a preamble. They have the names of those in `scenarios.py`."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from scfde.fixedpoint.detector import quantize
from scfde.flow.builds.core import core_timing
from scfde.flow.traffic import shortest_packet
from scfde.model.detectors.golay import LOOP_DELAY
from scfde.model.preamble import NEW_PACKET
from scfde.rtl.core.top import queued_blocks
from scfde.tb.benches import scenarios
from scfde.tb.benches.scenarios import FROZEN, TRACK, TRAIN, constant, rails, resized, tones
from scfde.tb.benches.scoreboard import FULL_RATE, Blocks, Scoreboard, Traffic


def power_up(sb: Scoreboard, depth: int) -> None:
    """From power-up, with no reset and no mark."""
    sb.start(None)
    blocks = packet(sb, 2)
    sb.send(replace(blocks, modes=0 * blocks.modes))


def tour(sb: Scoreboard, depth: int) -> None:
    """A clipped preamble, one of zeros, and then a sound packet."""
    sb.start()
    sb.send(row(packet(sb, 1, gain=8), packet(sb, 1, gain=0), packet(sb, 2)))


def modes(sb: Scoreboard, depth: int) -> None:
    """Packets that begin with a mark or with training, and that end in or with their preamble."""
    frames = sb.settings.preamble_frames
    sb.start()
    trained = replace(packet(sb, 2), modes=np.array([TRAIN] * frames + [TRACK, FROZEN], np.int8))
    cut = [packet(sb, -missing) for missing in (0, 1, frames - 1, frames // 2)[: depth + 1]]
    sb.send(row(trained, trained, *cut, packet(sb, 1)))
    sb.send(row(packet(sb, 0), trained))


def intervals(sb: Scoreboard, depth: int) -> None:
    """Packets too short for the solver to keep up, so that each waits for the one ahead."""
    sb.start()
    sb.send(row(*(packet(sb, 1 + n % 3) for n in range(2 + depth))), FULL_RATE)


def full_rate(sb: Scoreboard, depth: int) -> None:
    """The shortest packets that need no gap, if any do: the input must never be refused."""
    frames = sb.settings.preamble_frames
    shortest = shortest_packet(sb.settings, sb.formats, frames)
    sb.start()
    payloads = [shortest - frames] * min(depth + 1, 3) if shortest else [1]
    sb.send(row(*(packet(sb, payload) for payload in payloads)), FULL_RATE)
    if shortest:
        sb.expect_no_stall()


def run_settings(sb: Scoreboard, depth: int) -> None:
    """Every count of active codes, and each wanted among all, without a restart between them."""
    spreading = sb.settings.spreading
    sb.start()
    for wanted in range(spreading if depth > 1 else 1):
        others = [code for code in sb.rng.permutation(spreading).tolist() if code != wanted]
        for count in sorted({spreading - 1 - wanted, spreading - 1}):
            sb.use_codes([wanted, *others[:count]])
            sb.send(packet(sb, 1))
            sb.read_weights()


def clipped(sb: Scoreboard, depth: int) -> None:
    """A signal far too strong for the converter, with and without noise."""
    sb.start()
    sb.send(row(packet(sb, depth, gain=8), packet(sb, 1, gain=3, snr_db=200), packet(sb, 1)))


def silence(sb: Scoreboard, depth: int) -> None:
    """Zeros, a signal of a few LSBs, a payload far stronger than its preamble, and noise alone."""
    sb.start()
    for gain in (0, 0.02, 0.1, 0.3)[:depth]:
        sb.send(row(packet(sb, 1, gain), _payload(sb, depth, gain=4)))
    sb.send(row(packet(sb, 1, snr_db=-100), packet(sb, 1)))


def most_negative(sb: Scoreboard, depth: int) -> None:
    """The one word that has no negative, in every chip and in every chip of one sign."""
    fmt, plan = sb.formats["input"], _plan(sb, 1)
    sb.start()
    sb.send(constant(sb, plan, fmt.smallest))
    signs = np.resize(
        sb.settings.preamble.chips(sb.settings.block_chips), (len(plan), sb.settings.frame_chips)
    )
    for high, low in ((fmt.largest, fmt.smallest), (fmt.smallest, fmt.largest))[:depth]:
        frames = np.where(signs > 0, high, low)[..., None].repeat(2, axis=-1)
        sb.send(replace(packet(sb, 1), frames=frames))


def overload(sb: Scoreboard, depth: int) -> None:
    """Full-scale noise and tones, and channels with nulls at half of all frequencies."""
    sb.start()
    for source in (tones, rails)[:depth]:
        sb.send(source(sb, _plan(sb, depth)), FULL_RATE)
    for echo, gain in itertools.product((1, -1)[:depth], (0.5, 0.1, 2)[:depth]):
        blocks = packet(sb, depth, gain, snr_db=200)
        frames, fmt = np.array(blocks.frames), sb.formats["input"]
        frames += echo * np.roll(frames, 1, axis=1)
        sb.send(replace(blocks, frames=frames.clip(fmt.smallest, fmt.largest)))
    sb.send(packet(sb, 1))


def sparse(sb: Scoreboard, depth: int) -> None:
    """Input that is seldom valid, and block descriptors that come late."""
    sb.start()
    if depth > 1:
        sb.send(packet(sb, 1), Traffic(chips=0.1))
    late = 0.3 / sb.settings.block_size
    sb.send(row(packet(sb, 1), packet(sb, depth)), Traffic(chips=1, descriptors=late))
    if depth > 4:  # A payload begins in every clock of the solve ahead of it.
        clocks = core_timing(sb.settings, sb.formats).update // (sb.settings.preamble_frames + 1)
        for period in range(1, 2 * clocks):
            sb.send(row(*[packet(sb, 1)] * 3), replace(FULL_RATE, descriptor_period=period))


def blocked(sb: Scoreboard, depth: int) -> None:
    """Output that is blocked until the buffer and both banks are full, and reports read late."""
    sb.start()
    long = 2 * queued_blocks(sb.settings) if depth > 1 else 2
    solve = core_timing(sb.settings, sb.formats).update
    clocks = 3 * solve + long * sb.settings.frame_chips // sb.lanes
    packets = row(packet(sb, 40 if depth > 1 else 1), packet(sb, 1), packet(sb, long))
    sb.send(packets, Traffic(1, 1, 1, blocked=range(clocks)))
    if depth > 1:
        sb.send(row(*[packet(sb, 1)] * 4), Traffic(1, 1, symbols=0.2, reports=0.5 / solve))


def interrupts(sb: Scoreboard, depth: int) -> None:
    """Resets and restarts in a preamble and at any time of a solve, of which nothing may show."""
    beats = sb.settings.frame_chips // sb.lanes
    clocks = core_timing(sb.settings, sb.formats).update + sb.settings.preamble_frames * beats
    sb.start()
    for count, beat in enumerate(np.linspace(1.5 * beats, clocks, 2 * depth ** (depth // 2 or 1))):
        sb.send(packet(sb, clocks // beats, gain=4), FULL_RATE)
        sb.interrupt(int(beat))
        sb.start("rst" if count % 2 else "restart")
        sb.read_weights()
        sb.send(packet(sb, 1))


def misframed(sb: Scoreboard, depth: int) -> None:
    """Frames that end early and late, in a preamble and in a payload."""
    length, lanes = sb.settings.frame_chips, sb.lanes
    sb.start()
    for place, error in ((2, 2 * lanes + 1), (-2, -3 * lanes), (-3, -length // 2), (1, 3 * length))[
        : 2 * depth
    ]:
        sb.send(resized(packet(sb, 3), place, max(length + error, lanes)))


def weights(sb: Scoreboard, depth: int) -> None:
    """Reading the taps before the first packet, and while a payload and a solve are under way."""
    sb.start()
    sb.read_weights()
    sb.send(packet(sb, 1))
    sb.send(_payload(sb, 3))
    sb.read_weights_meanwhile(compare=True)
    if depth > 1:
        sb.send(row(packet(sb, 1), packet(sb, 1)))
        sb.read_weights_meanwhile(compare=False)


def long_run(sb: Scoreboard, depth: int) -> None:
    """Carrier offsets of either sign, within the preamble's range and past it, in a row."""
    sb.start()
    turns = (0.15, -0.15, 0.6, -0.95, 0.8)[: depth + 1]
    hertz = (cycles * sb.settings.block_rate / sb.settings.preamble_frames for cycles in turns)
    payload = LOOP_DELAY + 1 + 4 * (depth - 1) ** 2
    sb.send(row(*(packet(sb, payload, carrier_offset_hz=each) for each in hertz)), FULL_RATE)


SCENARIOS = scenarios.by_name(
    *(power_up, tour, modes, intervals, full_rate, run_settings, clipped, silence),
    *(most_negative, overload, sparse, blocked, interrupts, misframed, weights, long_run),
)


def packet(sb: Scoreboard, payload: int, gain: float = 1.0, **changes: Any) -> Blocks:
    """A marked packet on a channel of its own. A `payload` below 0 cuts its preamble short."""
    realization = int(sb.rng.integers(1 << 20))
    link = scenarios.quiet_link(replace(sb.link_settings, **changes), sb.seed, realization)
    plan = _plan(sb, payload)
    chips, symbols = link.send(len(plan))
    return Blocks(quantize(gain * chips, sb.formats), symbols, np.array(plan, dtype=np.int8))


def row(*packets: Blocks) -> Blocks:
    """These blocks, one after the other."""
    return Blocks(
        *map(np.concatenate, zip(*(vars(each).values() for each in packets), strict=True))
    )


def _payload(sb: Scoreboard, blocks: int, gain: float = 1.0) -> Blocks:
    """Blocks that go on with whichever packet came before."""
    whole = packet(sb, blocks, gain)
    return Blocks(whole.frames[-blocks:], whole.pilots[-blocks:], whole.modes[-blocks:])


def _plan(sb: Scoreboard, payload: int) -> list[int]:
    return [NEW_PACKET] + [FROZEN] * (sb.settings.preamble_frames + payload - 1)
