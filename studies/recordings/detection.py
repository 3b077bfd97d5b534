"""Running one detector over a recording, in bounded memory."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from scfde.model.algorithms import Scheme
from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Mode, SideInfo
from scfde.model.errors import InputError
from scfde.model.io.guards import warn
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import Progress, quiet
from scfde.model.settings import Settings
from scfde.model.sync import Synchroniser
from scfde.model.sync.capture import MAX_LEVEL, Capture, checked_pilots
from scfde.model.sync.trust import BlockStatus, BurstStart, remarks, spans
from scfde.studies.engines import Engine
from scfde.studies.io.documents import SOFT_EDGES, document
from scfde.studies.recordings.results import Detection, Offsets, count, save
from scfde.studies.recordings.supervision import Supervisor

__all__ = ["BlockStatus", "Detect", "Detection"]

MAX_SPANS = 1000  # in a document; the output file has every block's status


@dataclass(frozen=True)
class Detect:
    """One detector, to be run over recordings.

    `gain` multiplies the chips; by default they are scaled to unit mean power. An SCE algorithm
    whose `side_info` is "known" takes σ² and K from the settings' SNR and users.

    >>> from scfde.model.sync import Transmission
    >>> recording = Transmission(blocks=300, train=100, clock_ppm=20).record(Settings())
    >>> Detect(Settings()).soft(recording).shape
    (300, 32)
    """

    settings: Settings
    engine: Engine = field(default_factory=Engine)
    gain: float | None = None
    progress: Progress = quiet

    def __post_init__(self) -> None:
        if not self.settings.algorithm.adaptive:
            raise InputError(
                f"{self.settings.algorithm} needs the true channel, which a recording lacks; "
                "use an adaptive algorithm such as da-rls"
            )
        if self.gain is not None and not 0 < abs(self.gain) < math.inf:
            raise InputError(f"the gain must be a finite number other than 0, not {self.gain}")
        self.engine.check(self.settings)

    def soft(self, recording: Recording) -> Real:
        """All the soft symbols, blocks × N, in memory."""
        return np.concatenate(list(self._parts(recording, Detection())))

    def run(
        self, recording: Recording, out: Path | str | None = None, sent: Int8 | None = None
    ) -> Detection:
        """Detect, and write the symbols and their status to the .npz file `out` if one is named.

        `sent` holds the wanted user's symbols from the first pilot on, to count errors against.
        """
        result, size = Detection(), self.settings.block_size
        with tempfile.TemporaryFile() as spool:
            for soft in self._parts(recording, result):
                spool.write(soft.tobytes())
            # A block's status may depend on later ones, so the counting comes afterwards.
            count(result, spool, np.asarray(recording.pilots, np.int8).reshape(-1, size), sent)
            if out is not None:
                save(Path(out), spool, result, size)
        return result

    def document(self, recording: Recording, result: Detection) -> dict[str, Any]:
        """The result as `scfde detect --json` prints it and `scfde report` reads it."""
        sent, label = result.sent, f"{self.settings.algorithm}, {self.engine.name}"
        counts = {name: getattr(sent, name) for name in ("bits", "errors", "ber", "sinr_db")}
        if sent.bits and result.status.any():
            counts |= {f"trusted_{n}": getattr(result.trusted, n) for n in ("bits", "errors")}
        filled = sum(stop - first for first, stop in recording.gaps)
        measured = {"loop_offset_hz": result.loop_offset_hz, "saturations": result.saturations}
        mended = {"dc_i": result.dc.real, "dc_q": result.dc.imag, "filled_samples": filled}
        mended["gain_steps"] = result.gain_steps
        untrusted = [
            {"first_block": first, "last_block": stop - 1, "reason": reason.name.lower()}
            for first, stop, reason in islice(spans(result.status), MAX_SPANS)
        ]
        return document(
            "detect",
            capture=recording.name,
            algorithm=self.settings.algorithm,
            engine=self.engine.name,
            blocks=result.blocks,
            pilot_blocks=result.pilot_blocks,
            gain=result.gain,
            **(asdict(result.offsets) if result.offsets else {}),
            **{name: value for name, value in measured.items() if value is not None},
            **{name: value for name, value in mended.items() if value},
            bursts=[asdict(burst) for burst in result.bursts],
            untrusted_blocks=int(np.count_nonzero(result.status)),
            untrusted=untrusted,
            decision_sinr_db=result.decided.sinr_db,
            **(counts if sent.bits else {}),
            settings=self.settings,
            **({"formats": self.engine.formats} if self.engine.formats else {}),
            histograms=[{"label": label, "edges": SOFT_EDGES, "counts": result.histogram}],
        )

    def _parts(self, recording: Recording, result: Detection) -> Iterator[Real]:
        pilots = checked_pilots(recording, self.settings)
        kind = Capture if recording.framed else Synchroniser
        source = kind(recording, self.settings, pilots, self.progress)
        result.gain = source.gain if self.gain is None else self.gain
        if abs(result.gain / source.gain) > MAX_LEVEL:
            raise InputError(f"a gain of {result.gain:g} overflows; try {source.gain:.3g}")
        judged = []
        for start, parts in groupby(source.parts(), lambda _: source.bursts[-1]):
            supervisor = Supervisor(self.settings)
            yield from self._burst(start, parts, pilots, supervisor, result)
            # A synchroniser has flagged whatever was not steady.
            judged.append(supervisor.status(isinstance(source, Synchroniser) or source.steady))
        found = np.frombuffer(source.status, np.int8)
        # The source knows a fault's cause, so its status stands unless it is the mildest.
        mild = found <= BlockStatus.SIGN_UNKNOWN
        result.status = np.where(mild, np.maximum(found, np.concatenate(judged)), found)
        if isinstance(source, Synchroniser):
            result.offsets = Offsets(*(getattr(source, f) for f in Offsets.__dataclass_fields__))
            result.dc, result.gain_steps = source.corrector.dc, source.corrector.gain_steps
        if result.blocks < len(pilots):
            warn(f"{recording.name} ends after {result.blocks} of the {len(pilots)} pilot blocks")
        for remark in remarks(result.status) if len(pilots) else ():
            warn(remark)

    def _burst(
        self,
        start: BurstStart,
        parts: Iterable[tuple[Complex, Int8]],
        pilots: Int8,
        supervisor: Supervisor,
        result: Detection,
    ) -> Iterator[Real]:
        """Run a new detector over one burst. It does not adapt to blocks that are known as bad."""
        gain = start.gain if self.gain is None else self.gain
        result.bursts.append(replace(start, gain=gain))
        after = Mode.TRACK if self.settings.track else Mode.FROZEN
        side_info = self._side_info(gain / start.gain)
        with closing(self.engine.open(self.settings, side_info)) as detector:
            for frames, status in parts:
                known = pilots[result.blocks - start.first_block :][: len(frames)]
                modes = np.where(np.arange(len(frames)) < len(known), Mode.TRAIN, after)
                modes[status != BlockStatus.TRUSTED] = Mode.FROZEN
                taught = known[modes[: len(known)] == Mode.TRAIN]
                soft = np.asarray(detector.process(gain * frames, taught, modes), np.float64)
                supervisor.watch(soft, known, np.flatnonzero(status == BlockStatus.TRUSTED))
                result.blocks += len(soft)
                result.pilot_blocks += len(known)
                yield soft
            result.loop_offset_hz = detector.carrier_hz
            if (saturations := getattr(detector, "saturations", None)) is not None:
                result.saturations = (result.saturations or 0) + saturations

    def _side_info(self, level: float) -> SideInfo | None:
        """σ² of chips whose RMS is `level`, if K users of equal power and noise make them up."""
        settings, scheme = self.settings, self.settings.algorithm.scheme
        if scheme != Scheme.SCE or settings.side_info != "known":
            return None
        noise = 10 ** (-settings.snr_db / 10)
        variance = level**2 * noise / (settings.users / settings.spreading + noise)
        return SideInfo(np.zeros(settings.taps, np.complex128), variance, settings.users)
