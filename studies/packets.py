"""What a packet loses behind a real converter: to intervals, a carrier offset and timing drift.

A packet is 100 pilot blocks and 1,000 data blocks, with the weights frozen after the pilots. Each
loss is the mean output SINR of the data against the float detector that adapts on every pilot of
the same link without offsets.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally
from scfde.studies import plots
from scfde.studies.engines import Engine
from scfde.studies.hardware.hil import free_running

OFFSETS_KHZ = (0, 1, 2, 4, 10, 20, 30, 40, 80, 160, 240, 320, 400)
DRIFTS_CHIPS = (0.1, 0.2, 0.5, 1.0)
# Any timing offset at all makes the link keep the pulse's precursors, which cost 0.1 dB.
NO_DRIFT_CHIPS = 1e-6
TIMING_STEPS = 25


@dataclass(frozen=True)
class PacketStudy:
    """Packets of `train` and then `test` blocks, on so many `channels`."""

    train: int = 100
    test: int = 1000
    channels: int = 20

    def sinr_db(self, settings: Settings, engine: str = "fixed", drift_chips: float = 0) -> float:
        """The mean SINR of the data, while the sampling instant drifts so far over a packet."""
        values = []
        for channel in range(self.channels):
            chips, sent = self._send(settings, channel, drift_chips)
            soft = Engine(engine).open(settings).process(chips, sent[: self.train])
            values.append(Tally.of(soft[self.train :], sent[self.train :]).sinr_db)
        return float(np.mean(values))

    def against_offset(self, settings: Settings, offsets_khz: Sequence[float]) -> list[float]:
        """The bit-true SINR at each offset, with the sign that is worse."""
        return [
            min(self.sinr_db(replace(settings, carrier_offset_hz=hz)) for hz in {-1e3 * k, 1e3 * k})
            for k in offsets_khz
        ]

    def against_drift(self, settings: Settings, drifts_chips: Sequence[float]) -> list[float]:
        """The same at each drift of the sampling instant."""
        return [min(self.sinr_db(settings, drift_chips=x) for x in {-d, d}) for d in drifts_chips]

    def _send(self, settings: Settings, channel: int, drift_chips: float) -> tuple[Complex, Int8]:
        blocks = self.train + self.test
        if not drift_chips:
            return Link(settings, 0, channel).send(blocks)
        pieces, gain = [], Link(settings, 0, channel).gain
        for part in np.array_split(np.arange(blocks), TIMING_STEPS):
            late = settings.timing_offset + drift_chips * float(part.mean()) / blocks
            link = Link(replace(settings, timing_offset=late), 0, channel)
            link.position = int(part[0])
            chips, sent = link.send(len(part))
            pieces.append((chips * gain / link.gain, sent))
        return np.concatenate([x for x, _ in pieces]), np.concatenate([b for _, b in pieces])


def main(out: Path) -> None:
    """Print the figures of docs/packets.md, and save its plot."""
    packets, curves = PacketStudy(), {}
    for algorithm in ("da-rls", "da-cg-geared"):
        ideal = Settings(algorithm=algorithm)
        reference = packets.sinr_db(ideal, "float")
        unlooped = free_running(replace(ideal, symbols_per_clock=4))
        packet = free_running(replace(unlooped, carrier_loop=True))
        looped, plain = (replace(core, train_interval=None) for core in (packet, unlooped))
        stream = replace(packets, train=packets.train * looped.update_interval)
        print(f"{algorithm}: float gives {reference:.2f} dB. At D = {looped.update_interval},")
        print(f"  with T = D and no offset, it loses {reference - packets.sinr_db(plain):.2f} dB")
        cases = {
            "T = 1, no loop": packets.against_offset(unlooped, OFFSETS_KHZ[:4]),
            "T = 1, loop": packets.against_offset(packet, OFFSETS_KHZ),
            f"T = D, loop, {stream.train:,} pilots": stream.against_offset(looped, OFFSETS_KHZ[:8]),
        }
        curves[algorithm] = {name: reference - np.array(sinr) for name, sinr in cases.items()}
        for name, losses in curves[algorithm].items():
            print(f"  {name}: {_row(OFFSETS_KHZ, 'kHz', losses)}")
        for name, track in (("frozen", False), ("tracking", True)):
            still, *moved = packets.against_drift(
                replace(packet, track=track), (NO_DRIFT_CHIPS, *DRIFTS_CHIPS)
            )
            print(f"  drift, {name}: {_row(DRIFTS_CHIPS, 'chips', still - np.array(moved))}")
    plots.style.save(plots.packets.offset_figure(OFFSETS_KHZ, curves), out / "carrier-offset.png")


def _row(points: Sequence[float], unit: str, losses: Real) -> str:
    return "; ".join(f"{x} {unit} {db:.2f}" for x, db in zip(points, losses, strict=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
