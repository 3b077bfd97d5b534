"""What a delay and offsets of carrier and clock cost a recording, once it is synchronised."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scfde.model.detectors import open_detector
from scfde.model.io.recordings import open_recording, write_recording
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.sync import Transmission
from scfde.model.tally import Tally
from scfde.studies.recordings.detection import Detect

LONGEST_DELAY = 5000  # chips


@dataclass(frozen=True)
class OffsetLoss:
    """Output SINRs in dB, one for each channel.

    `ideal` has no synchroniser: the link itself samples its chips at the first arrival.
    """

    with_offsets: tuple[float, ...]
    without: tuple[float, ...]
    ideal: tuple[float, ...]

    @property
    def loss_db(self) -> float:
        """The mean SINR without offsets minus that with them."""
        return float(np.mean(self.without) - np.mean(self.with_offsets))

    def __str__(self) -> str:
        means = (np.mean(row) for row in (self.with_offsets, self.without, self.ideal))
        worst = max(np.subtract(self.without, self.with_offsets))
        return (
            "Mean SINR: {:.2f} dB with offsets, {:.2f} dB without, {:.2f} dB with ideal timing.\n"
        ).format(*means) + f"Loss: {self.loss_db:.3f} dB in the mean, {worst:.3f} dB at worst."


def offset_loss(
    settings: Settings | None = None, ppm: float = 20, channels: int = 20, blocks: int = 5000
) -> OffsetLoss:
    """Write each channel's recording as SigMF, with and without offsets, and detect both.

    One has a random delay, and `ppm` on carrier and clock with the signs in every combination.
    """
    settings = settings or Settings()
    delays = np.random.default_rng(0).uniform(0, LONGEST_DELAY, channels)
    rows = []
    for index, delay in enumerate(delays):
        clean = Transmission(blocks=blocks, realization=index)
        carrier, clock = ppm * (-1) ** index, ppm * (-1) ** (index // 2)
        offset = replace(clean, delay=delay, carrier_ppm=carrier, clock_ppm=clock)
        rows.append((_sinr(settings, offset), _sinr(settings, clean), _ideal(settings, clean)))
    return OffsetLoss(*zip(*rows, strict=True))


def _sinr(settings: Settings, plan: Transmission) -> float:
    made = plan.record(settings)
    with tempfile.TemporaryDirectory(prefix="scfde-") as folder:
        write_recording(path := Path(folder, "recording.sigmf-meta"), made)
        with open_recording(path) as recording:
            recording.pilots = made.pilots
            return Detect(settings).run(recording, sent=plan.symbols(settings)).sent.sinr_db


def _ideal(settings: Settings, plan: Transmission) -> float:
    link = Link(replace(settings, oversampling=int(plan.samples_per_chip)), 0, plan.realization)
    chips, symbols = link.send(plan.blocks)
    soft = open_detector(settings, link.side_info).process(chips, symbols[: plan.train])
    return Tally.of(soft[plan.train :], symbols[plan.train :]).sinr_db
