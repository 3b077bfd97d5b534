"""How far the level at the core's input may differ from unit power."""

from collections.abc import Sequence

import numpy as np

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Formats
from scfde.model.arrays import Real
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally

TEST_BLOCKS = 200


def level_loss(
    settings: Settings,
    levels_db: Sequence[float],
    formats: Formats | None = None,
    *,
    realizations: int = 20,
    train: int = 500,
    seed: int = 0,
) -> Real:
    """The output SINR in dB that the bit-true detector loses at each level, against 0 dB.

    The level scales the chips before the converter, so its clipping and its noise count. All
    levels see the same channels, data and noise; the loss is the mean over the channels.
    """
    if realizations < 1 or train < 1:
        raise InputError("the loss needs at least one realisation and one training block")
    sinr = np.empty((realizations, 1 + len(levels_db)))
    for realization in range(realizations):
        chips, sent = Link(settings, seed, realization).send(train + TEST_BLOCKS)
        for n, level in enumerate([0.0, *levels_db]):
            detector = FixedDetector(settings, formats)
            soft = detector.process(chips * 10 ** (level / 20), sent[:train])
            sinr[realization, n] = Tally.of(soft[train:], sent[train:]).sinr_db
    return np.asarray((sinr[:, :1] - sinr[:, 1:]).mean(axis=0))
