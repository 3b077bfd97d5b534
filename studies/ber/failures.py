"""Draws in which the detector failed, so that their errors say little about the link."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from scfde.model.algorithms import TABLE
from scfde.model.errors import quantity
from scfde.model.settings import Settings
from scfde.model.tally import Tally

if TYPE_CHECKING:
    from scfde.studies.ber.results import Record

# Lock is lost when the error rate rises by this much, and by this many standard deviations.
LOST_RISE, LOST_DEVIATIONS = 0.1, 5.0
# A sound detector's soft symbols have a mean power of about 1 at most, however poor the link.
DIVERGED_POWER, DIVERGED_BER = 2.0, 1 / 3


def lost_lock(settings: Settings, trained: Tally, tested: Tally) -> bool:
    """Whether a tracking detector does far worse in `tested` than at the end of its training."""
    if not (settings.track and trained.bits and tested.bits):
        return False
    rate = (trained + tested).ber
    deviation = math.sqrt(rate * (1 - rate) * (1 / trained.bits + 1 / tested.bits))
    return tested.ber - trained.ber > max(LOST_RISE, LOST_DEVIATIONS * deviation)


def diverged(settings: Settings, train: int, trained: Tally, tested: Tally) -> bool:
    """Whether the soft symbols are large and wrong, or the zeros that follow an overflow."""
    # Users who join later can swamp a sound detector.
    seen = tested if tested.bits and not settings.joining_users else trained
    if train <= 2 * settings.intervals[1] or not seen.ber > DIVERGED_BER:
        return False
    return not 0 < seen.energy <= DIVERGED_POWER * seen.bits


def failure_warnings(records: Iterable["Record"]) -> Iterator[str]:
    """A sentence for each detector and kind of failure."""
    detectors: dict[str, list[Record]] = {}
    for record in records:
        detectors.setdefault(record.algorithm, []).append(record)
    for name, own in detectors.items():
        step = TABLE[name].step_size if name in TABLE else None
        kinds = {
            "lost_lock": ("lost lock", "raise the SNR, or leave out --track"),
            "diverged": ("diverged", f"lower {step}" if step else "check its settings and formats"),
        }
        for field, (verb, advice) in kinds.items():
            if hit := [record for record in own if getattr(record, field)]:
                failed = sum(getattr(record, field) for record in hit)
                draws = sum(record.realizations for record in hit)
                points = quantity(len(hit), "point")
                yield (
                    f"{name} {verb} in {failed:,} of the {draws:,} draws of {points}, "
                    f"and their errors are in the BER; {advice}"
                )
