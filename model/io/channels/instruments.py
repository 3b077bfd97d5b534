"""Formats of instruments: Touchstone, through scikit-rf, and the logs of Decawave's DecaRanging."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.errors import InputError, warn
from scfde.model.io import guards
from scfde.model.io.channels.measurement import RefusalError, Sampled, padded
from scfde.model.io.channels.names import Role, meaning
from scfde.model.io.channels.reading import Array, FileReading
from scfde.model.io.tables.text import Line, text_lines

TOUCHSTONE_SUFFIX = re.compile(r"\.([syz]\d+p|ts)")
TOUCHSTONE_OPTIONS = re.compile(r"(?i)#(\s*([kmg]?hz|[syzgh]|ri|ma|db|r\s+[\d.]+)\b){3,}\s*$")
PARAMETER, LONG_PARAMETER = re.compile(r"S([1-9])([1-9])"), re.compile(r"S([1-9]\d*)_([1-9]\d*)")
# The frequency's unit, the parameter and the form of its numbers, each with its default first.
CHOICES = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
MAX_TOUCHSTONE_BYTES = 1 << 26

DECARANGING_RATE = 998.4e6
MAX_ACCUMULATOR = 4096
FIRST_PATH = re.compile(r"RX OK .*HLP\((\d+(?:\.\d*)?)\)")
LENGTH = re.compile(r"Accum Len (\d+)")
TAP = re.compile(r"(-?\d+)\s*,\s*(-?\d+)")


def touchstone_arrays(reading: FileReading) -> list[Array]:
    """The frequencies, and S21 or the parameter that --channel-variable names."""
    path, kind = reading.path, "a Touchstone file"
    with guards.reading(path, kind):
        if path.stat().st_size > MAX_TOUCHSTONE_BYTES:
            raise RefusalError("it is past the limit of 64 MiB", "save fewer points or ports")
        # Its class Network would try to unpickle the file first.
        parser = guards.optional_library("skrf.io.touchstone", path, kind).Touchstone
        content = io.StringIO(_plain(path))
        content.name = f"sweep{path.suffix.lower()}"
        frequencies, parameters = parser(content).get_sparameter_arrays()
    ports, wanted = parameters.shape[1], (reading.settings.channel_variable or "S21").upper()
    found = PARAMETER.fullmatch(wanted) or LONG_PARAMETER.fullmatch(wanted)
    if not found or max(map(int, found.groups())) > ports:
        raise RefusalError(
            f"it has {ports} port(s), and so no {wanted}",
            "measure the transmission between two ports, or give --channel-variable, such as S11",
        )
    values = parameters[:, int(found[1]) - 1, int(found[2]) - 1]
    if not np.any(values):
        raise RefusalError(f"{wanted} holds no signal", "choose another with --channel-variable")
    if ports > 2 and not reading.settings.channel_variable:
        reading.doubt(f"of S11 to S{ports}{ports} only S21 is used; --channel-variable chooses")
    response = Array.of(reading, wanted, values)
    response.meaning, response.role = meaning("S21"), Role.RESPONSE
    return [Array.of(reading, "frequency_hz", frequencies), response]


def _plain(path: Path) -> str:
    """The same network without the forms that scikit-rf refuses or misreads."""
    text = "".join(f"{line.partition('!')[0].strip().lower()}\n" for _, line in text_lines(path))
    before, begun, rest = text.partition("[begin information]")
    text = before + rest.partition("[end information]")[2] if begun else text
    if re.search(r"\[matrix format\]\s*(upper|lower)", text):
        # A triangle has no order, and scikit-rf mirrors its empty half in the other one.
        text = re.sub(r"\[two-port data order\].*", "", text)
        text = text.replace("[matrix format]", "[two-port data order] 12_21\n[matrix format]")
    is_normalised = "[version]" not in text
    return re.sub(r"(?m)^#(.*)", lambda line: _option_line(line[1], is_normalised), text, count=1)


def _option_line(given: str, is_normalised: bool) -> str:
    """The options in their usual order, with the defaults of those left out."""
    ohms = re.search(r"\br((?:\s+[\d.][\d.e+-]*)+)", given)
    words = set(given.replace(ohms[0], " ").split() if ohms else given.split())
    chosen = [next((word for word in kind if word in words), kind[0]) for kind in CHOICES]
    if strange := words - set(chosen):
        raise ValueError(f"its option line holds {min(strange)!r}")
    resistance = ohms[1] if ohms else "50"
    # Version 1 has divided by the resistance already, which scikit-rf undoes rightly for Z alone.
    return f"# {' '.join(chosen)} r {'1' if is_normalised else resistance}"


def is_decaranging(path: Path) -> bool:
    """Whether the start of a text file is DecaRanging's."""
    with guards.reading(path, "text"):
        lines = [line[:200] for _, line in islice(text_lines(path), 100)]
    return any("created by DecaRanging" in line or LENGTH.match(line) for line in lines)


def read_decaranging(path: Path) -> Sampled:
    """Every accumulator in a log, those of frames received in error included."""
    rows, first_paths, first_path = [], [], np.nan
    with guards.reading(path, "a DecaRanging log"):
        lines = text_lines(path)
        for at, line in lines:
            if found := FIRST_PATH.search(line):
                first_path = float(found[1])
            elif found := LENGTH.match(line):
                rows.append(_accumulator(path, lines, at, int(found[1])))
                first_paths.append(first_path if first_path < len(rows[-1]) - 1 else np.nan)
                first_path = np.nan
    if not rows:
        raise InputError(f"{path} has no 'Accum Len' records; log the channel responses too")
    if failed := int(np.isnan(first_paths).sum()):
        warn(
            f"{path.name}: {failed} of {len(rows)} records have no first-path index (frames "
            "received in error); they are aligned by a threshold"
        )
    return Sampled(padded(rows), DECARANGING_RATE, np.array(first_paths))


def _accumulator(path: Path, lines: Iterator[Line], at: int, length: int) -> Complex:
    if not 0 < length <= MAX_ACCUMULATOR:
        raise InputError(
            f"{path}, line {at} claims {length} taps; the limit is 1 to {MAX_ACCUMULATOR}"
        )
    taps = []
    for _, line in islice((line for line in lines if line[1]), length):
        if not (found := TAP.fullmatch(line)):
            break
        taps.append(complex(int(found[1]), int(found[2])))
    if len(taps) < length:
        raise InputError(
            f"{path}: the record at line {at} is truncated after {len(taps)} of {length} taps; "
            "remove it"
        )
    return np.array(taps)
