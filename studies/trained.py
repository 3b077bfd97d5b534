"""One detector, trained on one draw of the link, with what it takes to look into it."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scfde.fixedpoint.limits import checked_formats
from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detectors.bounds import solver
from scfde.model.errors import InputError, warn
from scfde.model.link import Link
from scfde.model.own.algorithm import blamed_on_user
from scfde.model.prediction import predictable
from scfde.model.settings import Settings, with_training
from scfde.model.tally import Tally
from scfde.studies.ber.trials import detect
from scfde.studies.engines import Engine

MAX_SYMBOLS = 10**7


@dataclass(frozen=True)
class Trained:
    """A run's symbols, blocks × N, and its channel and filter after the last block.

    `taps` start `lead` chips before lag 0. The responses are on the M bins of a block, and are None
    where the detector gives no weights, or where the link has no MMSE filter.
    """

    settings: Settings
    conditions: dict[str, Any]
    train: int
    soft: Real
    sent: Int8
    taps: Complex
    lead: int
    channel_response: Complex
    filter_response: Complex | None
    mmse_response: Complex | None

    @property
    def tally(self) -> Tally:
        """The count after training."""
        return Tally.of(self.soft[self.train :], self.sent[self.train :])


def train_one(
    settings: Settings, engine: Engine, train: int, test: int, seed: int = 0, realization: int = 0
) -> Trained:
    """Train for `train` blocks and go on for `test`, on the same draw as a study would."""
    if (train + test) * settings.block_size > MAX_SYMBOLS:
        raise InputError(f"a view holds at most {MAX_SYMBOLS:,} symbols; lower --train or --test")
    settings = with_training(settings, train)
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
    best, last, bound = None, train + test - 1, settings.algorithm.bound
    if predictable(settings) and settings.algorithm != bound:
        known = replace(link.side_info, users=settings.users_at(last))
        best = filter_response(solver(bound)(settings, known))
    taps, lead = link.gain * link.channel.chip_taps(last, 1)[0], link.channel.lead
    folded = np.zeros(settings.block_chips, dtype=np.complex128)
    np.add.at(folded, (np.arange(len(taps)) - lead) % len(folded), taps)
    conditions = settings.to_dict() | {"train": train, "seed": seed}
    conditions["engine"] = "simulated board" if engine.virtual else engine.name
    if engine.formats and engine.formats_for(settings) != checked_formats(settings):
        conditions["formats"] = "custom"
    conditions["draw"] = realization
    soft, sent = map(np.vstack, zip(*chunks, strict=True))
    responses = np.fft.fft(folded), own, best
    return Trained(settings, conditions, train, soft, sent, taps, lead, *responses)


def filter_response(weights: Complex) -> Complex:
    """The gain from a tone in each of the M bins to the complex output, despreading included."""
    taps = np.fft.fft(weights, axis=0).ravel() / len(weights)
    return np.asarray(len(taps) * np.fft.ifft(taps), dtype=np.complex128)
