"""The paper's detectors in floating point."""

from dataclasses import replace

from scfde.model.algorithms import Scheme
from scfde.model.detector import Detector, SideInfo
from scfde.model.detectors.bounds import BoundDetector
from scfde.model.detectors.direct.detector import DirectDetector
from scfde.model.detectors.sce.detector import StructuredDetector
from scfde.model.settings import Settings

__all__ = ["StructuredDetector", "open_detector"]

_DETECTORS = {Scheme.DA: DirectDetector, Scheme.SCE: StructuredDetector}


def open_detector(settings: Settings, side_info: SideInfo | None = None) -> Detector:
    """A fresh floating-point detector of `settings.algorithm`.

    The MMSE bounds need `side_info`, and so does SCE while `settings.side_info` is "known".
    """
    algorithm = settings.algorithm
    if algorithm.is_own_detector and algorithm.source:
        # It gets the default algorithm in its settings, so that it can wrap that detector.
        wrapped = replace(settings, algorithm=Settings.algorithm)
        own: Detector = algorithm.source.open_detector(algorithm.parameters, wrapped, side_info)
        return own
    detector = _DETECTORS[algorithm.scheme] if algorithm.adaptive else BoundDetector
    return detector(settings, side_info)
