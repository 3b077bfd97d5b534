"""Test vectors for a receiver with its front end: samples in, and the bit-true model's packets."""

import math
from dataclasses import replace

import numpy as np

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.front_end import FixedReceiver
from scfde.fixedpoint.front_end_formats import ratio_word
from scfde.flow import framing
from scfde.flow.beats import Beat, Vectors, ended
from scfde.flow.export.forecast import CRYSTAL_PPM
from scfde.flow.export.vectors import (
    Frames,
    detector_registers,
    mode_after_training,
    most_blocks,
    pilot_words,
    symbol_beats,
)
from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Detector
from scfde.model.errors import InputError
from scfde.model.front_end.framer import Framer
from scfde.model.front_end.receiver import Packet
from scfde.model.io.recordings import Recording
from scfde.model.link.packets import Arrival, converter_samples
from scfde.model.settings import Settings
from scfde.model.sync.capture import MAX_LEVEL, checked_pilots
from scfde.model.sync.converter import Converter

TAIL_STEPS = 64  # more than the front end's latency
SHIPPED_BLOCKS, SHIPPED_PILOTS = 40, 16


class _Recorder(FixedReceiver):
    """Keeps all that goes in, and all that the ports would give, the blocks of pilots included."""

    def __init__(self, settings: Settings, pilots: Int8 | None, formats: Formats) -> None:
        super().__init__(settings, pilots, formats)
        self.samples: list[Complex] = []
        self.symbols: list[Beat] = []

    def take(self, samples: Complex) -> list[Packet]:
        self.samples.append(samples)
        return super().take(samples)

    def detect(self, framer: Framer) -> tuple[Real, Detector]:
        soft, detector = super().detect(framer)
        assert isinstance(detector, FixedDetector)
        words = np.rint(soft / self.formats["soft"].lsb).astype(np.int64)
        targets = words < 0
        if self.settings.algorithm.has_preamble:
            words, targets = words[self.training :], targets[self.training :]
        else:
            targets[: self.training] = self.pilots[: len(words)] < 0
        if len(words):
            beats = symbol_beats(self.settings, self.formats, words, targets, detector.reports)
            self.symbols += ended(beats, cut=not framer.is_whole)
        return soft, detector


def receiver_vectors(
    settings: Settings, formats: Formats, samples: Complex, pilots: Int8 | None
) -> Vectors:
    """What the receiver must answer to these samples, from a source that waits.

    Silence goes ahead of them, and follows until every packet has left.
    """
    model, lanes = _Recorder(settings, pilots, formats), framing.chips_per_beat(settings)
    model.receive(samples)
    model.finish()
    given = np.concatenate(
        [*model.samples, np.full(TAIL_STEPS * model.layout.step, model.samples[-1][-1])]
    )
    beats = len(given) // lanes
    data = np.frombuffer(framing.sample_bytes(given[: beats * lanes], formats), dtype=np.uint8)
    registers = {"SOURCE_WAITS": 1, "CARRIER_RATIO": ratio_word(settings)}
    if settings.algorithm.has_preamble:
        registers["WANTED"] = settings.active_codes[0]
    else:
        mode = mode_after_training(settings)
        registers |= detector_registers(settings, formats, model.training, mode)
        registers["PILOT_SOURCE"] = 1
    counters = {name.upper(): count for name, count in model.counts._asdict().items()}
    counters |= {
        "CRYSTAL_ERROR": round(model.crystal_ppm / formats.front_end["crystal"].lsb),
        "BLOCKS": sum(beat.last for beat in model.symbols),
        "SATURATIONS": model.saturations,
        "OVERFLOWS": 0,
        "PACKETS": model.counts.found,
    }
    return Vectors(
        registers=registers,
        loaded=[],
        changes={},
        chips=[Beat(int.from_bytes(row, "little"), 0, 0) for row in data.reshape(beats, -1)],
        pilots=[] if pilots is None else pilot_words(pilots),
        symbols=model.symbols,
        counters=counters,
        weights=[],
    )


def shipped_samples(settings: Settings, training: int, blocks: int | None, seed: int) -> Frames:
    """One packet of so many blocks as a converter gives it, from a crystal that is off."""
    if not settings.algorithm.has_preamble:
        training = min(training, SHIPPED_PILOTS)
    link = replace(settings, crystal_ppm=settings.crystal_ppm or CRYSTAL_PPM)
    packet = Arrival(link, training, blocks or SHIPPED_BLOCKS, seed)
    samples = np.concatenate(list(converter_samples([(3 * settings.frame_chips, packet)])))
    return Frames(samples, _or_empty(packet.transmitter.pilots, settings))


def recorded_samples(
    recording: Recording, settings: Settings, blocks: int | None, gain: float | None
) -> Frames:
    """A recording as `scfde detect` gives it to the receiver: the time of `blocks`, or all."""
    has_preamble, most = settings.algorithm.has_preamble, most_blocks(settings)
    pilots = None if has_preamble else checked_pilots(recording, settings)
    source, parts = Converter(recording, settings, pilots), []
    if gain is not None and not (math.isfinite(gain) and 0 < abs(gain / source.gain) <= MAX_LEVEL):
        raise InputError(f"a gain of {gain:g} is impossible; try {source.gain:.3g}")
    length = (blocks or most) * settings.frame_chips
    for part in source.parts():
        parts.append(part)
        if sum(map(len, parts)) > length:
            if blocks is None:
                raise InputError(
                    f"{recording.name} lasts over {most} blocks; take its start with --blocks"
                )
            break
    samples = np.concatenate(parts)[:length]
    return Frames(samples, _or_empty(pilots, settings), source.gain if gain is None else gain)


def vectors_of(settings: Settings, formats: Formats, given: Frames) -> Vectors:
    """The exported vectors of these samples."""
    pilots = None if settings.algorithm.has_preamble else given.pilots
    vectors = receiver_vectors(settings, formats, given.gain * given.chips, pilots)
    if not vectors.symbols:
        raise InputError(
            "the receiver finds no packet in the test vectors; check the link's options, or the "
            "capture with `scfde detect --front-end`"
        )
    return vectors


def _or_empty(pilots: Int8 | None, settings: Settings) -> Int8:
    return np.ones((0, settings.block_bits), np.int8) if pilots is None else pilots
