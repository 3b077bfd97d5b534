"""Finding the first cast at which the RTL leaves the bit-true model, from a run's waveforms.

The waveforms are read clock by clock, and `view` shows their named signals in GTKWave.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scfde.fixedpoint.arithmetic import Cast
from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.tables import Words, bit_reversed
from scfde.fixedpoint.trainers.golay import SIGNALS as SOLVER_SIGNALS
from scfde.flow.builds.core import Watched
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.pipeline import BinOrder
from scfde.tb.benches.scoreboard import ModelRun

# The trace has the chip phases of these signals last, and else the bins.
_PHASES_LAST = ("fft", "spectrum")
_FFTS = ("fft", "ifft", "target")
# Each cast to these has units of its own. The first is ahead of the FFT.
_SOLVER_FFTS = ("channel_fft", "tap_fft")
# These count in time, or inside an FFT, and not by the bins of a spectrum.
_POSITIONS = {"soft": "symbol", "unrotated": "symbol", **dict.fromkeys(_FFTS, "sample")}
CLOCK_PS = 10_000
UNKNOWN = 1 << 62  # stands for a word with X or Z in it
# GTKWave's flags for a trace.
_COMMENT, _DECIMAL, _SIGNED, _SCALED = 0x200, 0x24, 0x400, 0x40000000


@dataclass(frozen=True)
class WrongCast:
    """A cast whose word differs. `position` names the bin; `actual` is None for an X."""

    signal: str
    block: int
    position: str
    expected: int
    actual: int | None
    fraction: int
    path: str
    clock: int

    def __str__(self) -> str:
        expected, actual = (
            "X" if word is None else f"{word} ({word * 2.0**-self.fraction:.7g})"
            for word in (self.expected, self.actual)
        )
        where = ", ".join(filter(None, (self.signal, f"block {self.block}", self.position)))
        values = f"the model has {expected}, the RTL {actual}"
        return f"{where}: {values}, at {self.path} (clock {self.clock})"


def first_wrong_cast(
    file: Path, casts: Sequence[Watched], runs: Sequence[ModelRun], clocks: int
) -> WrongCast | None:
    """The first difference in the order of the model, within so many `clocks` of the waveforms.

    `runs` has what the model was given from each reset or restart to the next.
    """
    top = casts[0].path.partition(".")[0]
    resets = [f"{top}.rst", f"{top}.restart"]
    paths = {*resets, *(path for cast in casts for path in (cast.path, cast.valid_path))}
    waves = read_waves(file, top, paths, clocks)
    pulses = np.flatnonzero(sum(waves[path] == 1 for path in resets))
    edges = [0, *(pulses + 1).tolist(), len(waves[resets[0]])]
    # Only a first run can do without a pulse.
    spans = itertools.pairwise(edges[1:] if runs[0].pulsed else edges)
    for run, (start, stop) in zip(runs, spans, strict=False):
        solver = {"tap", *SOLVER_SIGNALS} if run.settings.algorithm.has_preamble else set()
        placed = _with_samples(casts, run.settings)
        monitors = [
            _SolverMonitor(cast, waves, start, stop, casts)
            if cast.probe.name.removesuffix("_scaled") in solver
            else _CastMonitor(cast, waves, start, stop)
            for cast in placed
        ]
        for block, trace in enumerate(_traces(run)):
            if all(monitor.finished for monitor in monitors):
                break
            words = _by_signal(trace, casts, run.settings, solver)
            found = (monitor.check(block, words) for monitor in monitors)
            if wrong := min(filter(None, found), key=lambda each: each[0], default=None):
                return wrong[1]
    return None


def _traces(run: ModelRun) -> Iterator[list[Cast]]:
    """The casts of each block."""
    model = FixedDetector(run.settings, run.formats)
    for given in run.inputs:
        if isinstance(given, tuple):
            *blocks, model.codes = given
            for words, pilots, mode in zip(*blocks, strict=True):
                yield model.trace(words[None], pilots[None], mode[None])
        else:
            model.load_weight_words(given)


def _with_samples(casts: Sequence[Watched], settings: Settings) -> Iterator[Watched]:
    made: Counter[tuple[str, str]] = Counter()
    for cast in casts:
        probe = cast.probe
        if probe.samples is None:
            probe = probe._replace(samples=BinOrder(range(settings.block_size), made[probe[:2]]))
            made[probe[:2]] += 1
        yield cast._replace(probe=probe)


Rows = list[tuple[int, Words]]  # the number of each row's cast in the trace, and parts × bins


def _by_signal(
    trace: list[Cast], casts: Sequence[Watched], settings: Settings, solver: Collection[str]
) -> dict[str, Rows]:
    """The casts of a `solver` stay whole, and have their words in the hardware's order."""
    parts = {cast.probe.name: 2 if cast.probe.part else 1 for cast in casts}
    rows: dict[str, Rows] = defaultdict(list)
    made: Counter[str] = Counter()
    for number, cast in enumerate(trace):
        name, words = cast.signal, cast.words
        made[name] += 1
        # A quotient is cast twice.
        if f"{name}_scaled" in parts and made[name] % 2:
            name += "_scaled"
        if name in _PHASES_LAST:
            words = words.reshape(2, settings.block_size, -1).transpose(2, 0, 1)
        if name in _SOLVER_FFTS and made[name] > 1:
            size = settings.preamble.length if name == "channel_fft" else settings.spreading
            words = words.reshape(2, size, -1).T.ravel()
        if cast.signal in solver:
            rows[name].append((number, words))
        elif name in parts:
            bins = min(settings.block_size, words.size)
            rows[name] += [(number, row) for row in words.reshape(-1, parts[name], bins)]
    return rows


class _CastMonitor:
    """The valid samples of one cast between two clocks."""

    def __init__(self, cast: Watched, waves: dict[str, Words], start: int, stop: int) -> None:
        self._cast, word = cast, cast.probe.word
        clocks = np.flatnonzero(waves[cast.valid_path][start:stop] == 1) + start
        clocks += word.time - cast.probe.valid.time
        self._clocks = clocks[clocks < stop]
        bits, width = waves[cast.path][self._clocks], word.shape.width
        negative = word.shape.signed & (bits >> width - 1 == 1)
        self._words = np.where(negative, bits - (1 << width), bits)
        self._at = 0

    @property
    def finished(self) -> bool:
        return self._at >= len(self._words)

    def check(self, block: int, words: dict[str, Rows]) -> tuple[tuple[int, int], WrongCast] | None:
        """Compare one block. A difference comes behind its rank: the model's order, then time."""
        probe, found = self._cast.probe, []
        assert probe.samples is not None
        rows, (bins, first, iterates) = words[probe.name], probe.samples
        if not rows:
            return None
        size = rows[0][1].shape[1]
        places = list(zip(np.broadcast_to(first, len(bins)).tolist(), bins, strict=True))
        places = places[:1] if size == 1 else places
        passes = len(rows) - places[0][0] if iterates else 1
        places = [(row + more, n) for more in range(passes) for row, n in places]
        for at, (row, n) in zip(range(self._at, len(self._words)), places, strict=False):
            number, expected = rows[row][0], int(rows[row][1][int(probe.part == "im"), n])
            actual, clock = int(self._words[at]), int(self._clocks[at])
            if row >= 0 and actual != expected:
                kind = _POSITIONS.get(probe.name, "bin")
                where = []
                if size > 1:
                    where.append(f"{kind} {bit_reversed(size)[n] if kind == 'bin' else n}")
                if len(rows) > 1:
                    where.append(f"value {row + 1} of its {len(rows)}")
                found.append(((number, clock), self._wrong(at, block, ", ".join(where), expected)))
        self._at += len(places)
        return min(found, key=lambda each: each[0], default=None)

    def _wrong(self, at: int, block: int, position: str, expected: int) -> WrongCast:
        probe, actual = self._cast.probe, int(self._words[at])
        signal, word = ".".join(filter(None, probe[:2])), None if actual == UNKNOWN else actual
        place = self._cast.path, int(self._clocks[at])
        return WrongCast(signal, block, position, expected, word, probe.word.fraction, *place)


class _SolverMonitor(_CastMonitor):
    """A cast of the preamble's solver. The units of one signal take its words in turn."""

    def __init__(
        self,
        cast: Watched,
        waves: dict[str, Words],
        start: int,
        stop: int,
        every: Sequence[Watched],
    ) -> None:
        super().__init__(cast, waves, start, stop)
        units = [other.path for other in every if other.probe.name == cast.probe.name]
        unit, self._stages = units.index(cast.path), slice(None)
        self._turns = slice(unit, None, len(units))
        if cast.probe.name in _SOLVER_FFTS:
            self._stages, self._turns = slice(unit // 2, unit // 2 + 1), slice(unit % 2, None, 2)

    def check(self, block: int, words: dict[str, Rows]) -> tuple[tuple[int, int], WrongCast] | None:
        for number, row in words[self._cast.probe.name][self._stages]:
            expected, first = row[self._turns], self._at
            actual, self._at = self._words[first : first + len(expected)], first + len(expected)
            for n in np.flatnonzero(actual != expected[: len(actual)]).tolist():
                position = f"value {n + 1} of {len(expected)}"
                wrong = self._wrong(first + n, block, position, int(expected[n]))
                return (number, wrong.clock), wrong
        return None


def read_waves(file: Path, top: str, paths: Collection[str], clocks: int) -> dict[str, Words]:
    """The bits of these signals as each of the first rising edges of the clock finds them."""
    with file.open(encoding="ascii", errors="replace") as lines:
        codes = {path: code for path, code, _ in _variables(lines, top)}
        changes: dict[str, list[tuple[int, int]]] = {codes[path]: [] for path in paths}
        clock, falls, level = codes[f"{top}.clk"], -1, ""
        pending: list[tuple[str, str]] = []
        for line in lines:
            if line[0] == "#":
                # What changed along with a rise is first seen by the next one.
                for code, bits in pending:
                    word = int(bits, 2) if not bits.strip("01") else UNKNOWN
                    changes[code].append((falls + (level == "1"), word))
                pending.clear()
                if falls >= clocks:
                    break
                continue
            bits, code = line[1:].split() if line[0] == "b" else (line[0], line[1:].rstrip())
            if code == clock:
                falls, level = falls + (bits == "0" and level != "0"), bits
            if code in changes:
                pending.append((code, bits))
    edges, waves = np.arange(min(falls + 1, clocks)), {}
    for path in paths:
        times, words = np.array([(-2, UNKNOWN), *changes[codes[path]]]).T
        waves[path] = words[np.searchsorted(times, edges, side="right") - 1]
    return waves


def _variables(lines: Iterator[str], top: str) -> Iterator[tuple[str, str, str]]:
    """Each variable of a VCD's header: its path from `top`, its code, and its name for GTKWave."""
    scopes: list[str] = []
    for words in map(str.split, lines):
        match words:
            case ["$scope", _, name, *_]:
                scopes.append(name)
            case ["$upscope", *_]:
                scopes.pop()
            case ["$var", _, _, code, name, *bits, _] if top in scopes:
                path = ".".join([*scopes[scopes.index(top) :], name])
                yield path, code, ".".join([*scopes, name]) + "".join(bits)
            case ["$enddefinitions", *_]:
                return


def view(file: Path, top: str, casts: Sequence[Watched], wrong: tuple[str, int] | None) -> str:
    """A GTKWave save file with the casts as numbers. It opens at a `wrong` path and clock."""
    with file.open(encoding="ascii", errors="replace") as lines:
        names = {path: name for path, _, name in _variables(lines, top)}
    groups: dict[str, list[Watched]] = {}
    if wrong:
        groups["the first wrong cast"] = [cast for cast in casts if cast.path == wrong[0]]
    for cast in casts:
        groups.setdefault(cast.probe.name, []).append(cast)
    rows = [f"@{_DECIMAL:x}", names[f"{top}.clk"]]
    if wrong:
        picoseconds = wrong[1] * CLOCK_PS
        rows[:0] = [f"[timestart] {max(picoseconds - 4 * CLOCK_PS, 0)}", f"*-16 {picoseconds}"]
    for title, members in groups.items():
        rows += [f"@{_COMMENT:x}", f"-{title}"]
        for cast in members:
            word = cast.probe.word
            flags = _DECIMAL | _SIGNED if word.shape.signed else _DECIMAL
            if word.fraction > 0:
                rows += [f"@{flags | _SCALED:x}", f"[fpshift_count] {word.fraction}"]
            else:
                # GTKWave can only scale down.
                if word.fraction < 0:
                    rows += [f"@{_COMMENT:x}", f"-times {1 << -word.fraction}:"]
                rows.append(f"@{flags:x}")
            rows.append(names[cast.path])
    return "\n".join(rows) + "\n"
