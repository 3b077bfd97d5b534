"""The paper's detectors in floating point."""

from scfde.model.detector import Detector, SideInfo
from scfde.model.detectors.bounds import BoundDetector
from scfde.model.detectors.direct import DirectDetector
from scfde.model.detectors.sce.detector import StructuredDetector
from scfde.model.settings import Settings

__all__ = ["StructuredDetector", "open_detector"]


def open_detector(settings: Settings, side_info: SideInfo | None = None) -> Detector:
    """A fresh floating-point detector of `settings.algorithm`.

    The two MMSE bounds need `side_info`, and so does SCE while `settings.side_info` is "known".
    """
    if settings.algorithm.endswith("mmse"):
        return BoundDetector(settings, side_info)
    if settings.algorithm.startswith("sce-"):
        return StructuredDetector(settings, side_info)
    return DirectDetector(settings, side_info)
