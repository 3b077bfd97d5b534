"""The scenarios of the core's bench, and the blocks that they send.

Each function that is listed in `SCENARIOS` is one, and its docstring says what it does;
`run_settings` is called "knobs". The scenario "link" is in `core.py`. Each begins afresh, so it can
be replayed alone, and ends by comparing all the weights. `depth` scales its length: 1 is the
shortest that still tests its subject. The blocks come from the link, or are the worst that a
converter can give.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from scfde.fixedpoint.detector import quantize
from scfde.fixedpoint.limits import MAX_ITERATIONS, MAX_UPDATE_INTERVAL
from scfde.fixedpoint.tables import MAX_GEAR, UPDATES_IN_FIRST_GEAR, Words
from scfde.flow.builds.core import core_timing, full_rate_interval
from scfde.model.detector import Mode
from scfde.model.detectors.direct.carrier import GEAR_CHANGES
from scfde.model.errors import ScfdeWarning
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.tb.benches.scoreboard import FULL_RATE, Blocks, Scoreboard, Traffic

Scenario = Callable[[Scoreboard, int], None]
FROZEN, TRAIN, TRACK = Mode
# Each mode follows each mode once.
ALL_CHANGES = [TRAIN, TRAIN, TRACK, TRACK, FROZEN, FROZEN, TRAIN, FROZEN, TRACK, TRAIN]


def power_up(sb: Scoreboard, depth: int) -> None:
    """From power-up, with no reset: a few blocks that visit every mode and kind of input."""
    sb.start(None, update_interval=1)
    sb.send(_tour(sb, [TRAIN, TRACK, TRAIN, TRAIN, TRACK, FROZEN]))


def tour(sb: Scoreboard, depth: int) -> None:
    """The same at an update interval of 8, long enough for two updates to apply."""
    sb.start(update_interval=8)
    sb.send(_tour(sb, [TRAIN, *any_modes(sb, 7), TRACK, *any_modes(sb, 7), FROZEN]))


def modes(sb: Scoreboard, depth: int) -> None:
    """Every change of mode, adapting on every block."""
    sb.start(update_interval=1)
    sb.send(signal(sb, ALL_CHANGES if depth > 1 else [TRAIN, TRACK, FROZEN]))


def intervals(sb: Scoreboard, depth: int) -> None:
    """Updates that apply several blocks later, whatever the modes in between.

    The update interval is 8, 2, 3 and 5. Then the interval in training is shorter or longer.
    """
    for interval in (8, 2, 3, 5)[:depth]:
        sb.start(update_interval=interval)
        plan = any_modes(sb, min(depth, 4) * interval + 2)
        plan[::interval] = [TRAIN, TRACK, FROZEN, TRAIN, TRACK][: len(plan[::interval])]
        sb.send(signal(sb, plan))
        sb.read_weights()
    _train_intervals(sb, depth)


def full_rate(sb: Scoreboard, depth: int) -> None:
    """Frames without gaps at the free-running interval: the input must never be refused."""
    interval = full_rate_interval(sb.settings, sb.formats)
    sb.start(update_interval=interval)
    # A first block waits out whatever the core does after a restart.
    sb.send(signal(sb, [FROZEN]))
    sb.send(signal(sb, [TRAIN] * (depth * interval) + [TRACK] * 2), FULL_RATE)
    sb.expect_no_stall()


def run_settings(sb: Scoreboard, depth: int) -> None:
    """The rule's settings that are read at a restart: its iterations, and its step."""
    algorithm = sb.settings.algorithm
    choices: list[dict[str, float]] = []
    if algorithm.uses("iterations"):
        choices += [{"iterations": n} for n in (range(1, MAX_ITERATIONS + 1) if depth > 1 else [3])]
    if algorithm.uses("mu_w"):
        fmt = sb.formats["mu"]
        choices += [{"mu_w": word * fmt.lsb / 2} for word in (2, fmt.largest // 3, fmt.largest)]
    for choice in choices or [{}]:
        sb.start("restart", update_interval=1, **choice)
        sb.send(signal(sb, [TRAIN] * min(depth, 2) + [FROZEN]))


def clipped(sb: Scoreboard, depth: int) -> None:
    """A signal far too strong for the converter."""
    sb.start(update_interval=1)
    sb.send(signal(sb, [TRAIN] * depth + [TRACK], gain=8))


def silence(sb: Scoreboard, depth: int) -> None:
    """All-zero input, a signal of a few LSBs, and a nominal one."""
    sb.start(update_interval=1)
    sb.send(constant(sb, [TRAIN, TRACK] * (depth // 2) + [TRAIN], 0))
    if depth > 1:
        for gain in (0.02, 0.1, 0.3):
            sb.send(signal(sb, [TRAIN] * (depth // 2), gain))
    sb.send(signal(sb, [TRAIN] * depth))


def most_negative(sb: Scoreboard, depth: int) -> None:
    """The one word that has no negative, in every chip."""
    sb.start(update_interval=1)
    sb.send(constant(sb, [TRAIN] * depth + [TRACK], sb.formats["input"].smallest))


def overload(sb: Scoreboard, depth: int) -> None:
    """Full-scale noise and tones, on the weights that they train and on extreme ones."""
    sb.start(update_interval=1)
    for hostile in (tones, rails)[:depth]:
        sb.send(hostile(sb, [TRAIN] * depth))
    if depth > 1:
        fmt, settings = sb.formats["weight"], sb.settings
        shape = (settings.block_size, settings.spreading, 2)
        for source in (signal, tones, rails):
            sb.load_weights(sb.rng.choice([fmt.smallest, fmt.largest], shape))
            # Without gaps, casts far apart in the pipeline saturate in the same clock.
            sb.send(source(sb, [FROZEN] * 2 * depth**2), FULL_RATE)
            sb.send(source(sb, [TRAIN, TRACK] * (depth // 2)))


def sparse(sb: Scoreboard, depth: int) -> None:
    """Input that is valid one clock in 50, and block descriptors that come late."""
    sb.start(update_interval=1)
    if depth > 1:
        sb.send(signal(sb, [TRAIN, TRACK]), Traffic(chips=0.02))
    late = 0.3 / sb.settings.block_size
    sb.send(signal(sb, any_modes(sb, 2 * depth)), Traffic(chips=1, descriptors=late))
    if depth > 4:
        _admit_in_every_clock(sb)


def blocked(sb: Scoreboard, depth: int) -> None:
    """Output that is blocked for 1,000 clocks, and then slow."""
    sb.start(update_interval=8)
    pause = range(2 * sb.settings.block_size, 2 * sb.settings.block_size + 1000)
    sb.send(signal(sb, any_modes(sb, 4 + 4 * depth)), Traffic(1, 1, 1, blocked=pause))
    if depth > 1:
        sb.send(signal(sb, any_modes(sb, 3 * depth)), Traffic(1, 1, symbols=0.2))


def interrupts(sb: Scoreboard, depth: int) -> None:
    """Resets and restarts in mid-block, after which nothing of the past may show.

    Above a depth of 4, a restart comes in every clock of an update.
    """
    beats = sb.settings.frame_chips // sb.lanes
    sb.start(update_interval=1)
    for count in range(2 * depth):
        sb.send(signal(sb, [TRAIN] * 8, gain=4))
        most = (7 if depth > 1 else 2) * beats
        sb.interrupt(int(sb.rng.integers(beats, most)) // beats * beats + beats // 2)
        sb.start("rst" if count % 2 else "restart", update_interval=1 + count // 2 % 2)
        sb.send(signal(sb, [TRAIN] * min(depth, 2) + [FROZEN]))
    if depth > 4:
        _restart_in_every_clock(sb, beats)


def misframed(sb: Scoreboard, depth: int) -> None:
    """Frames that end early and late: they are flagged, and the next block is found."""
    length, lanes = sb.settings.frame_chips, sb.lanes
    sb.start(update_interval=1)
    # An error below two beats might pass for padding.
    errors = [-3 * lanes, 2 * lanes + 1, -length // 2, length, 3 * length + 1, lanes - length]
    # These are too long by the beats after which a counter might wrap and see a sound frame.
    errors += [lanes << (length // lanes).bit_length() + more for more in (0, 1)]
    for error in errors[: 2 * depth]:
        blocks = signal(sb, [TRAIN] * (3 if depth > 1 else 2))
        sb.send(resized(blocks, -2, length + error))
    if depth > 2:
        # A frame without end must not overrun the block that waits for its descriptor.
        blocks = resized(signal(sb, [TRAIN] * 3), 1, 64 * length)
        sb.send(blocks, Traffic(1, descriptors=lanes / length / 32))


def weights(sb: Scoreboard, depth: int) -> None:
    """Loading weights, with and without an update pending, and reading them while blocks flow."""
    for interval in (3, 1)[:depth]:
        sb.start(update_interval=interval)
        sb.load_weights()
        sb.send(signal(sb, [TRAIN, FROZEN], gain=0.2))
        sb.load_weights()
        sb.send(signal(sb, [FROZEN] * 3, gain=0.2))
        sb.read_weights_meanwhile(compare=True)
    if depth > 1:
        sb.send(signal(sb, [TRAIN] * 4))
        sb.read_weights_meanwhile(compare=False)
    if depth > 3:
        # A wrong low bit of a product seldom survives the casts, so it takes many symbols to show.
        sb.load_weights()
        sb.send(signal(sb, [FROZEN] * 600, gain=0.2), FULL_RATE)


def long_run(sb: Scoreboard, depth: int) -> None:
    """Enough updates to shift through every gear, where the core is small or the bench is deep.

    With the carrier loop, offsets of either sign follow.
    """
    sb.start(update_interval=1, iterations=1)
    geared = sb.settings.algorithm.geared and depth > 2
    updates = (UPDATES_IN_FIRST_GEAR << MAX_GEAR) + 4 if geared else 8 * depth - 7
    sb.send(signal(sb, [TRAIN] * updates), FULL_RATE)
    if sb.settings.carrier_loop:
        _carrier(sb, depth)


def _admit_in_every_clock(sb: Scoreboard) -> None:
    """The count of updates in flight must hold when one begins in the clock that another ends."""
    clocks = core_timing(replace(sb.settings, iterations=1), sb.formats).drain
    sb.start(update_interval=1, iterations=1)
    for period in range(1, clocks + sb.settings.frame_chips // sb.lanes):
        sb.send(signal(sb, [TRAIN] * 2), replace(FULL_RATE, descriptor_period=period))


def _restart_in_every_clock(sb: Scoreboard, beats: int) -> None:
    """A flag without a reset may be set in only one clock of an update."""
    clocks = core_timing(replace(sb.settings, iterations=1), sb.formats).update
    for clock in range(clocks):
        # A first block waits out the clearing. Frozen ones then mark the time, a beat per clock.
        sb.start(update_interval=1, train_interval=MAX_UPDATE_INTERVAL, iterations=1)
        sb.send(signal(sb, [FROZEN]), FULL_RATE)
        sb.send(signal(sb, [TRAIN] + [FROZEN] * (clock // beats + 2)), FULL_RATE)
        sb.interrupt(beats + 1 + clock)
        sb.start(update_interval=1, iterations=1)
        sb.send(signal(sb, [TRAIN, FROZEN]), FULL_RATE)


def _train_intervals(sb: Scoreboard, depth: int) -> None:
    """Another interval after a block that trains, shorter and longer, unless it is misframed."""
    for training, interval in ((1, 3), (3, 1), (2, 5), (130, 129))[:depth]:
        sb.start(update_interval=interval, train_interval=training)
        plan = [TRAIN] * (training + 1) + any_modes(sb, max(interval, 2 * depth) + training)
        blocks = signal(sb, plan)
        if depth > 1:
            blocks = resized(blocks, training, sb.settings.frame_chips + 3 * sb.lanes)
        sb.send(blocks)


def _carrier(sb: Scoreboard, depth: int) -> None:
    """An offset of the carrier, through every gear of the loop and then in frozen blocks."""
    training = GEAR_CHANGES[-1] + 3 if depth > 1 else 3
    for sign in (1, -1)[:depth]:
        sb.start(update_interval=depth + 1, train_interval=1)
        plan = [TRAIN] * training + [FROZEN] * 4 * depth + [TRACK] * 2 * depth
        sb.send(signal(sb, plan, cycles_per_block=sign / 50))


def resized(blocks: Blocks, index: int, chips: int) -> Blocks:
    """The blocks with one frame cut short, or repeated, to so many chips."""
    frames = list(blocks.frames)
    frames[index] = np.resize(frames[index], (chips, 2))
    return replace(blocks, frames=frames)


def _tour(sb: Scoreboard, plan: list[Mode]) -> Blocks:
    """The link's blocks, but for a clipped, an all-zero and a most-negative one before the last."""
    blocks = signal(sb, plan)
    frames = np.array(blocks.frames)
    frames[-4] = signal(sb, [TRAIN], gain=8).frames[0]
    frames[-3], frames[-2] = 0, sb.formats["input"].smallest
    return replace(blocks, frames=frames)


def by_name(*scenarios: Scenario) -> dict[str, Scenario]:
    """A scenario is named after its function, except that `run_settings` is called "knobs"."""
    names = (each.__name__.replace("run_settings", "knobs").replace("_", "-") for each in scenarios)
    return dict(zip(names, scenarios, strict=True))


SCENARIOS = by_name(
    *(power_up, tour, modes, intervals, full_rate, run_settings, clipped, silence),
    *(most_negative, overload, sparse, blocked, interrupts, misframed, weights, long_run),
)


def quiet_link(settings: Settings, seed: int, realization: int = 0) -> Link:
    """A link that does not warn, since a small core's prefix seldom holds the channel."""
    with warnings.catch_warnings(action="ignore", category=ScfdeWarning):
        return Link(settings, seed, realization)


def signal(
    sb: Scoreboard, modes: Sequence[int], gain: float = 1.0, cycles_per_block: float = 0
) -> Blocks:
    """A block of the link for each of `modes`, `gain` times as strong as it should be.

    Its carrier is off by `cycles_per_block` more than the settings say.
    """
    link = quiet_link(sb.settings, sb.seed)
    link.position = int(sb.rng.integers(1 << 20))
    chips, symbols = link.send(len(modes))
    chips *= np.exp(2j * np.pi * cycles_per_block * np.arange(len(modes)))[:, None]
    return Blocks(quantize(gain * chips, sb.formats), symbols, np.array(modes, dtype=np.int8))


def constant(sb: Scoreboard, modes: Sequence[int], word: int) -> Blocks:
    """Blocks in which every I and Q is `word`."""
    return _with_frames(sb, modes, np.full(_shape(sb, modes), word))


def rails(sb: Scoreboard, modes: Sequence[int]) -> Blocks:
    """Blocks in which every I and Q is at one end of the converter's range or the other."""
    fmt = sb.formats["input"]
    ends = sb.rng.choice([fmt.smallest, fmt.largest], _shape(sb, modes))
    return _with_frames(sb, modes, ends)


def tones(sb: Scoreboard, modes: Sequence[int]) -> Blocks:
    """One clipped tone per block, which puts all the power in one bin, and pilots of one sign."""
    settings, rng, fmt = sb.settings, sb.rng, sb.formats["input"]
    cycles = rng.integers(settings.block_chips, size=(len(modes), 1)) / settings.block_chips
    phases = cycles * np.arange(settings.frame_chips) + rng.random((len(modes), 1))
    chips = rng.uniform(0.2, 2, (len(modes), 1)) * np.exp(2j * np.pi * phases)
    blocks = _with_frames(sb, modes, quantize(chips * fmt.largest * fmt.lsb, sb.formats))
    return replace(blocks, pilots=blocks.pilots[:, :1].repeat(settings.block_bits, axis=1))


def any_modes(sb: Scoreboard, count: int) -> list[Mode]:
    """Modes at random."""
    return [Mode(mode) for mode in sb.rng.integers(len(Mode), size=count)]


def _shape(sb: Scoreboard, modes: Sequence[int]) -> tuple[int, int, int]:
    return len(modes), sb.settings.frame_chips, 2


def _with_frames(sb: Scoreboard, modes: Sequence[int], frames: Words) -> Blocks:
    pilots = sb.rng.choice(np.array([1, -1], dtype=np.int8), (len(modes), sb.settings.block_bits))
    return Blocks(frames, pilots, np.array(modes, dtype=np.int8))
