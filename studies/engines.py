"""The engines. Those that need Amaranth are imported only when they open a detector."""

from dataclasses import dataclass, field, replace

from numpy.typing import ArrayLike

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.front_end import FixedReceiver
from scfde.fixedpoint.limits import checked_formats
from scfde.model.detector import Detector, SideInfo
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError, unknown
from scfde.model.front_end.receiver import FloatReceiver, Receiver
from scfde.model.settings import Settings

ENGINES = ("float", "fixed", "rtl", "board")


@dataclass(frozen=True)
class Engine:
    """What runs a detector: `float`, `fixed`, `rtl` or `board`.

    `formats` are the word lengths of the last three, by default the algorithm's own. `board` needs
    a serial `port`, or `virtual` for the simulated one. A study of several formats for one
    algorithm shows each under its `formats_name`.
    """

    name: str = "float"
    formats: Formats | None = None
    port: str | None = field(default=None, compare=False)
    virtual: bool = False
    formats_name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if self.name not in ENGINES:
            raise unknown("engine", self.name, ENGINES)
        if self.name == "board" and bool(self.port) == self.virtual:
            raise InputError("the board engine needs either --port DEVICE or --virtual")

    def check(self, settings: Settings) -> None:
        """Refuse an algorithm, a size or formats that this engine cannot run."""
        if self.name == "board" and settings.front_end:
            raise InputError("the board has no front end; use --engine float, fixed or rtl")
        if self.name != "float":
            settings.check_hardware()
            self.formats_for(settings)

    def formats_for(self, settings: Settings) -> Formats:
        """The formats that a bit-true engine uses with `settings`."""
        return checked_formats(settings, self.formats)

    def open(self, settings: Settings, side_info: SideInfo | None = None) -> Detector:
        """A fresh detector. Close it when done: `with contextlib.closing(engine.open(…))`."""
        self.check(settings)
        if settings.front_end:  # A detector alone is given its frames.
            settings = replace(settings, front_end=False)
        if self.name == "float":
            return open_detector(settings, side_info)
        if self.name == "fixed":
            return FixedDetector(settings, self.formats)
        if self.name == "rtl":
            from scfde.tb.harness import RtlDetector

            return RtlDetector(settings, self.formats)
        from scfde.tb.board.board import BoardDetector

        return BoardDetector(settings, self.formats, port=self.port)

    def open_receiver(self, settings: Settings, pilots: ArrayLike | None = None) -> Receiver:
        """A fresh front end with its detector, which is closed as a detector is."""
        self.check(settings := replace(settings, front_end=True))
        if self.name == "float":
            return FloatReceiver(settings, pilots)
        if self.name == "fixed":
            return FixedReceiver(settings, pilots, self.formats)
        from scfde.tb.harness.receiver import RtlReceiver

        return RtlReceiver(settings, pilots, self.formats)
