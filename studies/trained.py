"""One detector, trained on one draw of the link, with what it takes to look into it.

With the front end, that is one packet and its acquisition.
"""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.fixedpoint.limits import checked_formats
from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detectors.bounds import solver
from scfde.model.detectors.golay import estimate_channel
from scfde.model.errors import InputError, warn
from scfde.model.front_end.framer import Framer
from scfde.model.front_end.layout import GROUP, QUARTERS
from scfde.model.front_end.receiver import Counts, FloatReceiver
from scfde.model.link import Link
from scfde.model.link.channel import Channel
from scfde.model.link.packets import Arrival, converter_samples
from scfde.model.own.algorithm import blamed_on_user
from scfde.model.prediction import predictable
from scfde.model.settings import Settings, with_training
from scfde.model.tally import Tally
from scfde.studies.ber.trials import detect
from scfde.studies.engines import Engine

MAX_SYMBOLS = 10**7
SYNC_WORDS_AHEAD = 2  # A packet follows noise of this length.


@dataclass(frozen=True)
class TrainedRun:
    """A run's symbols, blocks × bits, of which the first `train` blocks are training."""

    settings: Settings
    conditions: dict[str, Any]
    train: int
    soft: Real
    sent: Int8

    @property
    def tally(self) -> Tally:
        """The count after training."""
        return Tally.of(self.soft[self.train :], self.sent[self.train :])


@dataclass(frozen=True)
class Trained(TrainedRun):
    """A run with its channel and its filter after the last block.

    `taps` start `lead` chips before lag 0. The responses are on the M bins of a block, and are None
    where the detector gives no weights, or where the link has no MMSE filter.
    """

    taps: Complex
    lead: int
    channel_response: Complex
    filter_response: Complex | None
    mmse_response: Complex | None


@dataclass(frozen=True)
class Received(TrainedRun):
    """A packet's payload, as far as it came, and how the front end acquired it.

    The rows of `metric` are chips from the packet's first, and the values there. Those of `channel`
    are lags, and the estimated and the true magnitudes; unless it `is_from_preamble`, both are as
    the sync word's pairs of chips smooth them. Those of `drift` are frames, and the chips by which
    the framer took each to be early, and by which it was.
    """

    counts: Counts
    crystal_ppm: float | None
    metric: Real
    threshold: float
    channel: Real
    is_from_preamble: bool
    drift: Real


def train_one(
    settings: Settings, engine: Engine, train: int, test: int, seed: int = 0, realization: int = 0
) -> Trained:
    """Train for `train` blocks and go on for `test`, on the same draw as a study would."""
    settings = _checked(settings, train, test)
    link = Link(settings, seed, realization)
    with (
        closing(engine.open(settings, link.side_info)) as detector,
        blamed_on_user(settings.algorithm),
    ):
        chunks = list(detect(link, detector, train, pilots=True))
        chunks += detect(link, detector, test, pilots=False)
        try:
            own = filter_response(detector.weights)
        except NotImplementedError as error:
            own = None
            warn(f"{error}, so the view has no filter")
    best, last, bound = None, train + test - 1, settings.bound
    if predictable(settings) and settings.algorithm != bound:
        known = replace(link.side_info, users=settings.users_at(last))
        best = filter_response(solver(bound)(settings, known))
    taps, lead = link.gain * link.channel.chip_taps(last, 1)[0], link.channel.lead
    folded = np.zeros(settings.block_chips, dtype=np.complex128)
    np.add.at(folded, (np.arange(len(taps)) - lead) % len(folded), taps)
    conditions = _conditions(settings, engine, train, seed, realization)
    soft, sent = map(np.vstack, zip(*chunks, strict=True))
    responses = np.fft.fft(folded), own, best
    return Trained(settings, conditions, train, soft, sent, taps, lead, *responses)


def receive_one(
    settings: Settings, engine: Engine, train: int, test: int, seed: int = 0, realization: int = 0
) -> Received:
    """Receive that draw's packet, of `train` blocks and `test` of payload, with the front end."""
    if engine.name == "rtl":
        raise InputError("the RTL does not show its metric; --engine fixed gives the same words")
    settings = _checked(replace(settings, front_end=True), train, test)
    arrival, packets = Arrival(settings, train, test, seed, realization), settings.packet_format
    gap = SYNC_WORDS_AHEAD * len(packets.sync)
    samples = np.concatenate(list(converter_samples([(gap, arrival)])))
    receiver = engine.open_receiver(settings, arrival.transmitter.pilots)
    assert isinstance(receiver, FloatReceiver)
    # The receiver forgets its samples, so the metric is taken as they pass.
    size, parts, found = receiver.layout.level_block, [], []
    for first in range(0, len(samples), size):
        with blamed_on_user(settings.algorithm):
            found += receiver.receive(samples[first : first + size])
        if 0 < first < gap + len(packets.sync) + packets.header_chips:
            at = receiver.lead_in + first
            parts.append(receiver.acquisition.metric(at - size, at))
    found += receiver.finish()
    values, origin = np.concatenate(parts), receiver.lead_in + gap
    soft = found[-1].soft[:test] if found else np.zeros((0, settings.block_bits))
    framer = receiver.latest[0] if receiver.latest else None
    ends, quarters, _ = np.reshape(framer.frames if framer else [], (-1, 3)).T
    behind_header = ends - (framer.packet.start if framer else 0)
    solved = framer if found and settings.algorithm.has_preamble else None
    return Received(
        *(settings, _conditions(settings, engine, train, seed, realization), 0),
        *(soft, arrival.transmitter.payload[: len(soft)], receiver.counts),
        crystal_ppm=framer.crystal_ppm if framer else None,
        metric=np.array([GROUP * np.arange(len(values)) - gap, values]),
        threshold=receiver.layout.threshold,
        channel=_by_preamble(arrival, solved, origin)
        if solved
        else _by_sync(arrival, samples, gap),
        is_from_preamble=solved is not None,
        drift=np.array(
            [np.arange(len(ends)), quarters / QUARTERS, 1e-6 * settings.crystal_ppm * behind_header]
        ),
    )


def _by_preamble(arrival: Arrival, framer: Framer, origin: int) -> Real:
    """The detector's estimate of the channel, for a packet that began at the sample `origin`."""
    settings, preamble = arrival.settings, arrival.settings.preamble
    blocks = framer.chips()[: preamble.frames, settings.prefix :]
    taps = estimate_channel(preamble, blocks, settings.users).channel
    scale = framer.packet.gain * arrival.gain * arrival.transmitter.preamble_amplitude
    ahead = len(settings.packet_format.sync) + settings.packet_format.header_chips
    lags = preamble.lags[preamble.kept] + framer.packet.start - origin - ahead
    middle = framer.frames[preamble.frames // 2].end - origin
    return np.array([lags, np.abs(taps) / scale, np.abs(_true_taps(arrival, middle, lags))])


def _by_sync(arrival: Arrival, samples: Complex, origin: int) -> Real:
    """The channel as the samples' correlation with the sync word shows it."""
    sync, prefix = arrival.settings.packet_format.sync, arrival.settings.prefix
    lags = np.arange(-GROUP, prefix + GROUP)
    window = (samples - samples.mean())[origin + lags[0] : origin + lags[-1] + len(sync)]
    scale = len(sync) * arrival.gain * abs(arrival.transmitter.chips[0])
    true = sum(_true_taps(arrival, len(sync) // 2, lags + n) / (1 + abs(n)) for n in (-1, 0, 1))
    return np.array([lags, np.abs(np.correlate(window, sync)) / scale, np.abs(true)])


def _true_taps(arrival: Arrival, chip: int, lags: NDArray[np.int64]) -> Complex:
    """The channel at these lags, as it is sampled once the clocks have drifted up to that chip."""
    link = arrival.link.settings
    whole, rest = divmod(link.timing_offset + 1e-6 * link.crystal_ppm * chip, 1)
    channel = Channel(replace(link, timing_offset=rest), arrival.seed, arrival.realization)
    taps = np.pad(channel.chip_taps()[0], 1)
    return np.asarray(taps.take(lags + int(whole) + channel.lead + 1, mode="clip"))


def _checked(settings: Settings, train: int, test: int) -> Settings:
    if (train + test) * settings.block_size > MAX_SYMBOLS:
        raise InputError(f"a view holds at most {MAX_SYMBOLS:,} symbols; lower --train or --test")
    return with_training(settings, train)


def _conditions(
    settings: Settings, engine: Engine, train: int, seed: int, realization: int
) -> dict[str, Any]:
    conditions = settings.to_dict() | {"train": train, "seed": seed}
    conditions["engine"] = "simulated board" if engine.virtual else engine.name
    if engine.formats and engine.formats_for(settings) != checked_formats(settings):
        conditions["formats"] = "custom"
    return conditions | {"draw": realization}


def filter_response(weights: Complex) -> Complex:
    """The gain from a tone in each of the M bins to the complex output, despreading included."""
    taps = np.fft.fft(weights, axis=0).ravel() / len(weights)
    return np.asarray(len(taps) * np.fft.ifft(taps), dtype=np.complex128)
