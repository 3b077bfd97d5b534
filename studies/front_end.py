"""The figures of the front end, from the bit-true receiver: `python -m scfde.studies.front_end`.

Unless a case says otherwise, a stream has 1,500-byte packets for `sce-golay`, 10 blocks apart, with
3 users at 10 dB. Each has its own channel and level, and the crystal's error alternates in sign.
A pair of numbers is a mean and its standard error.
"""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint.front_end import FixedReceiver
from scfde.model.arrays import Real
from scfde.model.link.packets import Arrival, converter_samples
from scfde.model.settings import Settings, default_training
from scfde.model.tally import Tally
from scfde.studies.ber import LinkTrial, Plan, Run, run_study
from scfde.studies.engines import Engine
from scfde.studies.hardware.hil import free_running
from scfde.studies.pool import Pool

USUAL = Settings(algorithm="sce-golay", front_end=True, crystal_ppm=40, symbols_per_clock=4)
BLOCKS, GAP_BLOCKS = 375, 10
NOISE_CHUNK = 1 << 20
LEAST_SHARE = 1 / 8  # of a measured error, by which a steered crystal moves
Figures = Iterator[tuple[str, dict[str, Any]]]


def arrivals(settings: Settings, count: int, blocks: int = BLOCKS) -> Iterator[Arrival]:
    """The packets of the first realisations."""
    for n in range(count):
        signed = replace(settings, crystal_ppm=settings.crystal_ppm * (-1) ** n)
        yield Arrival(signed, default_training(settings), blocks, 0, n)


class Stream:
    """One receiver, and the SINR of each packet that it was sent; NaN for one that it lost."""

    def __init__(self, settings: Settings) -> None:
        self.receiver = FixedReceiver(settings, next(arrivals(settings, 1)).transmitter.pilots)
        self.sinr_db: list[float] = []
        self.false_packets, self._position = 0, 0
        self._latest: dict[int, tuple[int, Arrival]] = {}

    def send(self, packets: Iterable[Arrival]) -> Real:
        """The SINRs of these packets. Each is drawn once the one ahead of it has been sent."""
        for piece in converter_samples(map(self._placed, packets)):
            self._match(self.receiver.receive(piece))
        self._match(self.receiver.finish())
        return np.array(self.sinr_db)

    def _placed(self, arrival: Arrival) -> tuple[int, Arrival]:
        frame, number = arrival.settings.frame_chips, len(self.sinr_db)
        gap = GAP_BLOCKS * frame - arrival.wait(self.receiver.layout.step)
        self._latest[number] = self._position + gap, arrival
        self._latest.pop(number - 2, None)
        self._position += gap + arrival.length
        self.sinr_db.append(math.nan)
        return gap, arrival

    def _match(self, packets: Iterable[Any]) -> None:
        for packet in (packet for packet in packets if not packet.is_cut):
            for number, (start, sent) in self._latest.items():
                near = abs(packet.start - start) < sent.settings.frame_chips
                if near and len(packet.soft) == sent.blocks:
                    self.sinr_db[number] = Tally.of(packet.soft, sent.transmitter.payload).sinr_db
                    break
            else:
                self.false_packets += 1


def steered(packets: Sequence[Arrival]) -> tuple[Real, list[float]]:
    """The SINR and the error in ppm of each packet, if the receiver steers its crystal.

    After the kth whole packet it moves by 1/k of the error, and at least by `LEAST_SHARE`. The next
    packet has begun by then, so it allows for its own moves since the measured packet.
    """
    stream, first = Stream(packets[0].settings), packets[0].settings.crystal_ppm
    errors: list[float] = []

    def sent() -> Iterator[Arrival]:
        moved, whole = 0.0, 0
        for n, packet in enumerate(packets):
            if n >= 2 and not math.isnan(stream.sinr_db[n - 2]):
                whole, then = whole + 1, first - errors[n - 2]
                moved += max(1 / whole, LEAST_SHARE) * (stream.receiver.crystal_ppm + then - moved)
            errors.append(first - moved)
            yield replace(packet, settings=replace(packet.settings, crystal_ppm=errors[-1]))

    return stream.send(sent()), errors


def bound_db(algorithm: str, arrival: Arrival, same_instant: bool) -> float:
    """The SINR of a bound with a locked clock, on the channel of that packet."""
    link = replace(arrival.settings, front_end=False, packets=False, carrier_loop=False)
    offset = arrival.link.settings.timing_offset if same_instant else 0
    link = replace(link, algorithm=algorithm, crystal_ppm=0, timing_offset=offset)
    return LinkTrial(link).run(Run(arrival.seed, arrival.realization, 0, BLOCKS)).sinr_db


def mean(values: ArrayLike) -> list[float]:
    """The mean and its standard error, without the packets that were lost."""
    known = np.extract(np.isfinite(values), values)
    return [round(float(x), 3) for x in (known.mean(), known.std(ddof=1) / len(known) ** 0.5)]


@dataclass(frozen=True)
class FrontEndStudy:
    """How much is measured. Each of `PARTS` gives a name and the figures of each of its cases."""

    packets: int = 300
    weak_packets: int = 5000
    noise_chips: int = 10**9
    steered_runs: int = 10
    steered_packets: int = 10

    def sinr(self) -> Figures:
        """The SINR in dB, and its gain over each bound, paired by channel."""
        cases = {
            "40 ppm": (USUAL, BLOCKS),
            "0 ppm": (replace(USUAL, crystal_ppm=0), BLOCKS),
            "1,000 blocks": (USUAL, 1000),
            "4,095 blocks": (USUAL, 4095),
            "7 users at 16 dB": (replace(USUAL, users=7, snr_db=16), BLOCKS),
            "7 users at 16 dB, 0 ppm": (replace(USUAL, users=7, snr_db=16, crystal_ppm=0), BLOCKS),
            "8 GHz": (replace(USUAL, carrier_hz=8e9), BLOCKS),
        }
        for algorithm in ("da-rls", "da-cg-geared"):
            cases[algorithm] = free_running(replace(USUAL, algorithm=algorithm)), BLOCKS
        bounds: dict[int, dict[str, list[float]]] = {}
        for name, (settings, blocks) in cases.items():
            sinr = Stream(settings).send(arrivals(settings, self.packets, blocks))
            bounds[settings.users] = bounds.get(settings.users) or {
                f"over {bound}{' at the same instant' * same}": [
                    bound_db(bound, each, same) for each in arrivals(settings, self.packets)
                ]
                for same in (False, True)
                for bound in ("mmse", "wl-mmse")
            }
            gains = {over: mean(sinr - db) for over, db in bounds[settings.users].items()}
            yield name, {"lost": int(np.isnan(sinr).sum()), "sinr_db": mean(sinr), **gains}

    def misses(self) -> Figures:
        """What becomes of weak packets."""
        for snr_db in (4, 2, 0, -2, -4):
            count = self.weak_packets if snr_db == 4 else self.packets
            stream = Stream(settings := replace(USUAL, snr_db=snr_db))
            lost = int(np.isnan(stream.send(arrivals(settings, count))).sum())
            counts = {"cut": stream.receiver.counts.lost, "false": stream.false_packets}
            yield f"{snr_db} dB", {"packets": count, "missed or cut": lost, **counts}

    def noise(self) -> Figures:
        """What the receiver counts in noise with DC, at levels all over the range."""
        receiver, random, delivered = FixedReceiver(USUAL), np.random.default_rng(0), 0
        for _ in range(chunks := -(-self.noise_chips // NOISE_CHUNK)):
            level_db = USUAL.level_db + USUAL.level_spread_db * random.uniform(-1, 1)
            parts = random.normal(0, math.sqrt(10 ** (level_db / 10) / 2), 2 * NOISE_CHUNK)
            delivered += len(receiver.receive(parts.view(np.complex128) + USUAL.dc_offset))
        counts = receiver.counts._asdict() | {"delivered": delivered + len(receiver.finish())}
        yield f"{chunks * NOISE_CHUNK:,} chips", counts

    def rows(self) -> Figures:
        """The loss in dB against a locked clock, for each wanted row beside the next two."""
        count, length = self.steered_runs * self.steered_packets, self.steered_packets
        for row in range(USUAL.spreading):
            free = replace(USUAL, codes=tuple((row + k) % USUAL.spreading for k in range(3)))
            still = replace(free, crystal_ppm=0)
            locked, drifting = (Stream(s).send(arrivals(s, count)) for s in (still, free))
            packets, runs = list(arrivals(free, count)), self.steered_runs
            sinr, errors = zip(*(steered(packets[n::runs]) for n in range(runs)), strict=True)
            loss = locked.reshape(length, runs) - np.transpose(sinr)
            yield (
                f"row {row}",
                {
                    "lost": int(np.isnan([locked, drifting, np.ravel(sinr)]).sum()),
                    "locked sinr_db": mean(locked),
                    "loss at 40 ppm": mean(locked - drifting),
                    "steered, from packet 3": mean(loss[2:]),
                    "steered, by packet": np.nanmean(loss, axis=1).round(2).tolist(),
                    "rms ppm by packet": np.sqrt(np.mean(np.square(errors), axis=0))
                    .round(2)
                    .tolist(),
                },
            )

    def goodput(self) -> Figures:
        """The records of `scfde ber --front-end` at 20 ppm."""
        points = [(gap, snr_db) for gap in (0, GAP_BLOCKS) for snr_db in (10, 14, 18)]
        names = "goodput_mbit_s", "goodput_mbit_s_low", "goodput_mbit_s_high", "packets_lost"
        for gap, snr_db in points:
            settings = replace(USUAL, crystal_ppm=20, gap_blocks=gap, snr_db=snr_db)
            with Pool(1) as pool:
                trials, plan = (
                    [LinkTrial(settings, Engine("fixed"))],
                    Plan(realizations=self.packets),
                )
                (record,) = run_study(trials, plan, pool).records
            yield f"gap {gap}, {snr_db} dB", {n: round(getattr(record, n), 1) for n in names}


PARTS = ("sinr", "rows", "goodput", "misses", "noise")


def main(out: Path, parts: Sequence[str] = PARTS, study: FrontEndStudy | None = None) -> None:
    """Print the figures of these parts, and save them in `out` as they come."""
    study, saved = study or FrontEndStudy(), dict[str, dict[str, Any]]()
    out.mkdir(parents=True, exist_ok=True)
    for part in parts:
        for case, figures in getattr(study, part)():
            print(f"{part}, {case}:", *(f"{n} = {v};" for n, v in figures.items()), flush=True)
            saved.setdefault(part, {})[case] = figures
            (out / "front-end.json").write_text(json.dumps(vars(study) | saved, indent=2), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or PARTS)
