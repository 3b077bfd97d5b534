"""Running one detector over a recording, in bounded memory."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from scfde.model.algorithms import Scheme
from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Detector, Mode, SideInfo
from scfde.model.errors import InputError, warn
from scfde.model.front_end import receiver as front_end
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import Progress, quiet
from scfde.model.settings import Settings
from scfde.model.sync import Packets, Synchroniser
from scfde.model.sync.capture import MAX_LEVEL, Capture, checked_pilots
from scfde.model.sync.converter import Converter
from scfde.model.sync.packets import RecordedPacket
from scfde.model.sync.trust import BlockStatus, BurstStart, remarks, spans
from scfde.studies.engines import Engine
from scfde.studies.io.documents import SOFT_EDGES, document
from scfde.studies.recordings.results import (
    Detection,
    FrontEndCounts,
    Offsets,
    PacketResult,
    count,
    save,
)
from scfde.studies.recordings.supervision import REFERENCE_SYMBOLS, Supervisor, is_like_noise

__all__ = ["BlockStatus", "Detect", "Detection"]

MAX_SPANS = 1000  # in a document; the output file has every block's status
LEVELS_DB = -18, 12  # A gain that puts the strongest packets outside these gets a warning.
LATEST_CHIPS = 2 * front_end.CHUNK_SAMPLES  # A receiver returns a packet so soon after its end.


@dataclass(frozen=True)
class Detect:
    """One detector, to be run over recordings.

    `gain` multiplies the chips; by default they are scaled to unit mean power. An SCE algorithm
    whose `side_info` is "known" takes σ² and K from the settings' SNR and users. One with a
    preamble needs no pilots, and gives the payload blocks of all packets and nothing else.

    With `front_end` in the settings, the engine's own front end finds the packets, and the blocks
    are their payloads too. The recording's carrier then replaces the default `carrier_hz`.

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
        """All the soft symbols, blocks × bits, in memory."""
        return np.concatenate(list(self._parts(recording, Detection())))

    def run(
        self, recording: Recording, out: Path | str | None = None, sent: Int8 | None = None
    ) -> Detection:
        """Detect, and write the symbols and their status to the .npz file `out` if one is named.

        `sent` holds the wanted user's symbols from the first pilot on, or those of every payload,
        to count errors against.
        """
        result, size = Detection(), self.settings.block_bits
        with tempfile.TemporaryFile() as spool:
            for soft in self._parts(recording, result):
                spool.write(soft.tobytes())
            # A block's status may depend on later ones, so the counting comes afterwards.
            pilots = np.zeros(0) if result.packets else recording.pilots
            count(result, spool, np.asarray(pilots, np.int8).reshape(-1, size), sent)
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
        measured["missed_blocks"] = result.missed_blocks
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
            **(asdict(result.reception) if result.reception else {}),
            **{name: value for name, value in measured.items() if value is not None},
            **{name: value for name, value in mended.items() if value},
            bursts=[asdict(burst) for burst in result.bursts],
            **({"packets": list(map(asdict, result.packets))} if result.packets else {}),
            untrusted_blocks=int(np.count_nonzero(result.status)),
            untrusted=untrusted,
            decision_sinr_db=result.decided.sinr_db,
            **(counts if sent.bits else {}),
            settings=self._tuned(recording),
            **({"formats": self.engine.formats} if self.engine.formats else {}),
            histograms=[{"label": label, "edges": SOFT_EDGES, "counts": result.histogram}],
        )

    def _parts(self, recording: Recording, result: Detection) -> Iterator[Real]:
        if self.settings.front_end:
            return self._received(recording, result)
        if self.settings.algorithm.has_preamble:
            return self._packets(recording, result)
        return self._bursts(recording, result)

    def _tuned(self, recording: Recording) -> Settings:
        settings = self.settings
        if settings.front_end and recording.carrier and settings.carrier_hz == Settings.carrier_hz:
            return replace(settings, carrier_hz=recording.carrier)
        return settings

    def _received(self, recording: Recording, result: Detection) -> Iterator[Real]:
        """Run the whole receiver over the recording, as it would run behind a converter."""
        settings, statuses, fed = self._tuned(recording), [], 0
        pilots = None if settings.algorithm.has_preamble else checked_pilots(recording, settings)
        source, packets = Converter(recording, settings, pilots), settings.packet_format
        rate, result.gain = source.samples_per_chip, self._gain(source.gain)
        db = 20 * math.log10(abs(result.gain)) - 20 * math.log10(source.gain)
        if not LEVELS_DB[0] < db < LEVELS_DB[1]:
            warn(f"--gain puts the strongest signal at {db:+.0f} dB; try {source.gain:.3g}")
        gaps, is_measured = np.reshape(recording.gaps, (-1, 2)) / rate, False
        with closing(self.engine.open_receiver(settings, pilots)) as receiver:
            for part in chain(source.parts(self.progress), [None]):
                fed += 0 if part is None else len(part)
                found = receiver.finish() if part is None else receiver.receive(result.gain * part)
                for packet in found:
                    frames, start = receiver.training + len(packet.soft), packet.start
                    is_measured |= not packet.is_cut and frames > packets.lead
                    # The RTL does not tell where a packet was, only that it has lately ended.
                    stop = fed if start is None else start + packets.length(frames)
                    first = stop - packets.length(frames) - (start is None) * LATEST_CHIPS
                    in_gap = bool(((gaps[:, 0] < stop) & (gaps[:, 1] > first)).any())
                    statuses.append(self._judged(packet, in_gap))
                    rows = result.blocks, len(packet.soft)
                    result.packets.append(PacketResult(*rows, *packet.estimate or ()))
                    sample = math.nan if start is None else rate * start
                    result.bursts.append(BurstStart(result.blocks, sample, result.gain))
                    result.blocks += len(packet.soft)
                    yield packet.soft
            crystal_ppm = receiver.crystal_ppm if is_measured else None
            result.reception = FrontEndCounts(rate, *receiver.counts, crystal_ppm)
            result.saturations = getattr(receiver, "saturations", None)
            if not statuses:
                raise source.no_packet(receiver.counts, rate)
        result.status = np.concatenate(statuses)
        for remark in remarks(result.status):
            warn(remark)

    def _judged(self, packet: front_end.Packet, in_gap: bool) -> Int8:
        """A `BlockStatus` for each block of a packet of the front end."""
        soft, has_preamble = packet.soft, self.settings.algorithm.has_preamble
        illegible = BlockStatus.LOST_LOCK if has_preamble else BlockStatus.UNTRAINED
        faults = {BlockStatus.CUT: packet.is_cut, BlockStatus.GAP: in_gap}
        for reason, applies in (faults | {illegible: is_like_noise(soft)}).items():
            if applies:
                return np.full(len(soft), reason, np.int8)
        supervisor = Supervisor(self.settings)
        known = np.sign(soft[: math.ceil(REFERENCE_SYMBOLS / self.settings.block_bits)])
        supervisor.watch(soft, known.astype(np.int8), np.arange(len(soft)))
        return supervisor.status(steady=False)

    def _packets(self, recording: Recording, result: Detection) -> Iterator[Real]:
        """Run one detector over all packets, as the hardware would."""
        source, statuses = Packets(recording, self.settings, self.progress), []
        with closing(self.engine.open(self.settings)) as detector:
            for packet in source:
                supervisor = Supervisor(self.settings)
                yield from self._packet(detector, packet, supervisor, result)
                statuses.append(_combined(packet.status, supervisor.status(steady=False)))
                if len(statuses) == 1 and not recording.framed:
                    offsets = packet.carrier_offset_hz, packet.clock_offset_ppm
                    result.offsets = Offsets(
                        source.samples_per_chip, packet.first_sample, *offsets, lost_blocks=0
                    )
            result.saturations = getattr(detector, "saturations", None)
        result.gain, result.status = result.bursts[0].gain, np.concatenate(statuses)
        if faded := int(np.count_nonzero(result.status == BlockStatus.NO_SIGNAL)):
            warn(f"{faded} blocks of payload show no usable signal, so their bits mean little")
        if result.offsets:
            result.offsets = replace(result.offsets, lost_blocks=faded)
        for remark in remarks(result.status):
            warn(remark)

    def _packet(
        self, detector: Detector, packet: RecordedPacket, supervisor: Supervisor, result: Detection
    ) -> Iterator[Real]:
        first, gain, size = result.blocks, self._gain(packet.gain), self.settings.block_bits
        parts = packet.frames()
        detector.process(gain * next(parts), np.ones((self.settings.preamble_frames, size)))
        for frames in parts:
            soft, done = detector.process(gain * frames), result.blocks - first
            # Decisions stand in for pilots, to give the quality that the rest is held to.
            known = np.sign(soft[: max(math.ceil(REFERENCE_SYMBOLS / size) - done, 0)])
            usable = np.flatnonzero(packet.status[done:][: len(soft)] == BlockStatus.TRUSTED)
            supervisor.watch(soft, known.astype(np.int8), usable)
            result.blocks += len(soft)
            yield soft
        estimate = detector.estimate
        assert estimate
        snr_db = None if packet.problem or packet.idle_codes else estimate.snr_db
        offsets = packet.carrier_offset_hz + estimate.carrier_hz, packet.clock_offset_ppm
        result.packets.append(PacketResult(first, result.blocks - first, snr_db, *offsets))
        result.bursts.append(BurstStart(first, packet.first_sample, gain))
        result.dc, result.loop_offset_hz = max(result.dc, packet.dc, key=abs), detector.carrier_hz

    def _gain(self, usual: float) -> float:
        """The gain that was asked for, or else the `usual` one."""
        if self.gain is not None and abs(self.gain / usual) > MAX_LEVEL:
            raise InputError(f"a gain of {self.gain:g} overflows; try {usual:.3g}")
        return usual if self.gain is None else self.gain

    def _bursts(self, recording: Recording, result: Detection) -> Iterator[Real]:
        pilots = checked_pilots(recording, self.settings)
        kind = Capture if recording.framed else Synchroniser
        source = kind(recording, self.settings, pilots, self.progress)
        result.gain = self._gain(source.gain)
        judged = []
        for start, parts in groupby(source.parts(), lambda _: source.bursts[-1]):
            supervisor = Supervisor(self.settings)
            yield from self._burst(start, parts, pilots, supervisor, result)
            # A synchroniser has flagged whatever was not steady.
            judged.append(supervisor.status(isinstance(source, Synchroniser) or source.steady))
        result.status = _combined(np.frombuffer(source.status, np.int8), np.concatenate(judged))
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
        noise = settings.noise_variance
        variance = level**2 * noise / (settings.users / settings.spreading + noise)
        return SideInfo(np.zeros(settings.taps, np.complex128), variance, settings.users)


def _combined(found: Int8, judged: Int8) -> Int8:
    """The source knows a fault's cause, so what it `found` stands unless it is the mildest."""
    return np.where(found <= BlockStatus.SIGN_UNKNOWN, np.maximum(found, judged), found)
