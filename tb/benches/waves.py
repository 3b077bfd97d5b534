"""Reading a run's waveforms clock by clock, and a view of its named signals for GTKWave."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from scfde.fixedpoint.tables import Words
from scfde.flow.builds.core import Watched

CLOCK_PS = 10_000
UNKNOWN = 1 << 62  # stands for a word with X or Z in it
# GTKWave's flags for a trace.
_COMMENT, _DECIMAL, _SIGNED, _SCALED = 0x200, 0x24, 0x400, 0x40000000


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
            flags = _DECIMAL | _SIGNED * word.shape.signed
            if word.fraction > 0:
                rows += [f"@{flags | _SCALED:x}", f"[fpshift_count] {word.fraction}"]
            else:
                # GTKWave can only scale down.
                if word.fraction < 0:
                    rows += [f"@{_COMMENT:x}", f"-times {1 << -word.fraction}:"]
                rows.append(f"@{flags:x}")
            rows.append(names[cast.path])
    return "\n".join(rows) + "\n"
