"""The terminal: results on standard output, progress and notes on standard error.

A command prints its result both as a document and as text, and --json decides which appears.
"""

import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import Any

import click

from scfde.studies.io.documents import to_json
from scfde.studies.pool import Progress

# In the context's `meta`: the flag of each option that was typed, by the option's name.
TYPED = "scfde.typed"
LOG_SECONDS = 10.0
DRAW_SECONDS = 0.1
RATE_SECONDS = 120


def note(text: str) -> None:
    """A line for the user that is not part of the result."""
    sys.stdout.flush()
    print(text, file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    """With --json, print the one JSON document, with null for whatever is not finite."""
    if _wants_json():
        print(to_json(document))


def print_text(text: str = "") -> None:
    """Without --json, print lines of the result."""
    if not _wants_json():
        print(text)


def footnote(text: str) -> None:
    """Without --json, add a note to the printed result."""
    if not _wants_json():
        note(text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a table that is also Markdown. Columns of numbers align right; nothing is cut."""
    body = [[_cell(value) for value in row] for row in rows]
    columns = list(zip(map(_cell, header), *body, strict=True))
    widths = [max(3, *map(len, column)) for column in columns]
    right = numeric_columns(header, body)
    rule = ["-" * (w - 1) + (":" if r else "-") for w, r in zip(widths, right, strict=True)]
    if title:
        print_text(f"{title}\n")
    for row in ([column[0] for column in columns], rule, *body):
        cells = (
            c.rjust(w) if r else c.ljust(w) for c, w, r in zip(row, widths, right, strict=True)
        )
        print_text(f"| {' | '.join(cells)} |")


def numeric_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[bool]:
    """For each column, whether its cells are numbers or blank."""

    def is_number(cell: str) -> bool:
        return cell in ("", "-", "–", "no errors") or cell.lstrip("<>≤≥+-−. ")[:1].isdigit()

    return [all(is_number(row[column]) for row in rows) for column in range(len(header))]


@contextmanager
def progress(title: str) -> Iterator[Progress]:
    """Yield `advance(done, total)`, which shows the share done and the time left.

    A terminal gets a bar, and a log gets a line every ten seconds.
    """
    clock = _TimeLeft()
    if not sys.stderr.isatty():

        def log(done: float, total: float) -> None:
            status = clock.status(done, total)
            if clock.due(LOG_SECONDS):
                note(f"{title}: {status}")

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    label, state = (TextColumn(f"{{task.{f}}}", markup=False) for f in ("description", "fields[s]"))
    # No thread redraws the bar: workers are forked while it shows.
    quiet: dict[str, Any] = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
    with Progress(label, BarColumn(), state, console=Console(stderr=True), **quiet) as bar:
        task = bar.add_task(title, total=None, s="")

        def draw(done: float, total: float) -> None:
            status = clock.status(done, total)
            if clock.due(DRAW_SECONDS):
                bar.update(task, completed=done, total=total, s=status, refresh=True)

        yield draw


class _TimeLeft:
    """Estimates the time left from the recent rate, which checkpointed work does not distort."""

    def __init__(self) -> None:
        self.began = self.shown = monotonic()
        self.samples: deque[tuple[float, float]] = deque(maxlen=RATE_SECONDS)

    def due(self, seconds: float) -> bool:
        if monotonic() - self.shown < seconds:
            return False
        self.shown = monotonic()
        return True

    def status(self, done: float, total: float) -> str:
        now, share = monotonic(), f"{done / total if total else 1:.0%}"
        if now - (self.samples[-1][0] if self.samples else self.began) >= 1:
            self.samples.append((now, done))
        if not self.samples or now - self.samples[0][0] < 1 or done <= self.samples[0][1]:
            return share
        then, before = self.samples[0]
        left = (now - then) * max(total - done, 0) / (done - before)
        return f"{share}, {timedelta(seconds=round(min(left, 1e12)))} left"


def _wants_json() -> bool:
    return "as_json" in click.get_current_context().meta[TYPED]


def _cell(value: object) -> str:
    text = "" if value is None else str(value)
    return "".join(c if c.isprintable() else " " for c in text).replace("|", "\\|")
