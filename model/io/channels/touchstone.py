"""A network analyser's sweep in the Touchstone format, through scikit-rf."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from scfde.model.io.channels.names import meaning
from scfde.model.io.channels.reading import Array, FileReading
from scfde.model.io.tables.guards import optional_library
from scfde.model.io.tables.guards import reading as guarded
from scfde.model.io.tables.text import text_lines
from scfde.model.io.tables.variable import Variable

SUFFIX = re.compile(r"\.([syz]\d+p|ts)")
OPTIONS = re.compile(r"(?i)#(\s*([kmg]?hz|[syzgh]|ri|ma|db|r\s+[\d.]+)\b){3,}\s*$")
# The frequency's unit, the parameter and the form of its numbers, each with its default first.
CHOICES = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
MAX_BYTES = 1 << 26


def arrays(reading: FileReading) -> list[Array]:
    """The frequencies, and S21 or the parameter that --channel-variable names."""
    path, kind = reading.path, "a Touchstone file"
    with guarded(path, kind):
        if path.stat().st_size > MAX_BYTES:
            raise reading.refusal("it is past the limit of 64 MiB", "save fewer points or ports")
        # Its class Network would try to unpickle the file first.
        parser = optional_library("skrf.io.touchstone", path, kind).Touchstone
        content = io.StringIO(_plain(path))
        content.name = f"sweep{path.suffix.lower()}"
        frequencies, parameters = parser(content).get_sparameter_arrays()
    ports, wanted = parameters.shape[1], (reading.settings.channel_variable or "S21").upper()
    found = re.fullmatch(r"S([1-9])([1-9])", wanted) or re.fullmatch(
        r"S([1-9]\d*)_([1-9]\d*)", wanted
    )
    if not found or max(map(int, found.groups())) > ports:
        raise reading.refusal(
            f"it has {ports} port(s), and so no {wanted}",
            "measure the transmission between two ports, or give --channel-variable, such as S11",
        )
    values = parameters[:, int(found[1]) - 1, int(found[2]) - 1]
    if not np.any(values):
        raise reading.refusal(f"{wanted} holds no signal", "choose another with --channel-variable")
    if ports > 2 and not reading.settings.channel_variable:
        reading.doubt(f"of S11 to S{ports}{ports} only S21 is used; --channel-variable chooses")
    return [
        reading.array(Variable.of("frequency_hz", frequencies)),
        replace(reading.array(Variable.of(wanted, values)), meaning=meaning("S21")),
    ]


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
    # Version 1 has divided by the resistance already, which scikit-rf undoes rightly for Z alone.
    return f"# {' '.join(chosen)} r {'1' if is_normalised else ohms[1] if ohms else '50'}"
