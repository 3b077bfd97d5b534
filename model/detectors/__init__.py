"""The paper's detectors in floating point: one filter, and a trainer for each kind."""

from dataclasses import replace

from scfde.model.detector import Detector, SideInfo
from scfde.model.detectors.bounds import BoundTrainer, MatchedFilterBound
from scfde.model.detectors.cancellation import CancellingDetector
from scfde.model.detectors.direct.trainer import AdaptiveTrainer
from scfde.model.detectors.filter import FloatDetector, Trainer
from scfde.model.detectors.golay import GolayTrainer
from scfde.model.detectors.sce.trainer import StructuredDetector, StructuredTrainer
from scfde.model.settings import Settings

__all__ = ["StructuredDetector", "open_detector"]

TRAINERS: dict[str, type[Trainer]] = {
    "adaptive": AdaptiveTrainer,
    "structured": StructuredTrainer,
    "golay": GolayTrainer,
    "bound": BoundTrainer,
}


def open_detector(settings: Settings, side_info: SideInfo | None = None) -> Detector:
    """A fresh floating-point detector of `settings.algorithm`.

    The bounds need `side_info`, and so does SCE while `settings.side_info` is "known".
    """
    algorithm = settings.algorithm
    if algorithm.is_own_detector and algorithm.source:
        # It gets the default algorithm in its settings, so that it can wrap that detector.
        wrapped = replace(settings, algorithm=Settings.algorithm)
        own: Detector = algorithm.source.open_detector(algorithm.parameters, wrapped, side_info)
        return own
    trainer = TRAINERS[algorithm.trainer]
    if trainer is StructuredTrainer:
        return StructuredDetector(settings, side_info)
    if algorithm.knows_symbols:
        return MatchedFilterBound(settings, side_info, trainer)
    return (CancellingDetector if settings.cancels else FloatDetector)(settings, side_info, trainer)
