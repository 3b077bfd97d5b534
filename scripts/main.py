"""The entry point of `scfde`: finds the subcommand, and turns errors into exit statuses."""

import errno
import importlib
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import click

from scfde.model.errors import CheckError, ScfdeError
from scfde.model.io.files import guarding
from scfde.scripts.process import (
    collecting_rarely,
    forgiving_streams,
    release_quietly,
    signal_of,
    stopping_cleanly,
)
from scfde.version import __version__

# Listed here so that `scfde --help` imports none of them.
JOBS = {
    "Studies": {
        "ber": "Measure bit error rates.",
        "plot": "Draw saved studies, for the screen or for a paper.",
        "view": "Draw one trained detector: its channel, filter and soft symbols.",
        "channel": "Draw, inspect and plot channels.",
        "paper": "Reproduce the paper's figures and test its claims.",
        "report": "Turn saved results into one HTML page.",
    },
    "Recordings": {
        "detect": "Run a detector over a recording.",
        "transmit": "Write a waveform and its pilots.",
    },
    "Word lengths": {
        "wordlength": "Search for the cheapest formats within a loss budget.",
        "ranges": "Measure the range of every bit-true signal.",
        "sensitivity": "Sweep the word length and rounding of each signal.",
        "soak": "Check that the bit-true detector survives a long stress test.",
    },
    "Verification": {
        "sim": "Check the RTL against the bit-true model, and compare BERs.",
        "verify": "Run the formal proofs, lint, coverage and mutation of the core.",
    },
    "FPGA": {
        "export": "Write the core as Verilog, with register map and test vectors.",
        "synth": "Synthesise, place and route the core.",
        "board": "Build a bitstream, or test a board.",
        "hil": "Measure bit error rates inside an FPGA.",
    },
    "Installation": {
        "doctor": "Show which tools were found, and how to get the rest.",
        "bench": "Measure the speed of the engines.",
    },
}
COMMANDS = [name for commands in JOBS.values() for name in commands]
CONTEXT = {"help_option_names": ["-h", "--help"], "show_default": True}


class LazyGroup(click.Group):
    """Imports a subcommand only to run it."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f"scfde.scripts.commands.{cmd_name}")
        return cast(click.Command, module.command)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for job, commands in JOBS.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands.items()])


@click.group(cls=LazyGroup, context_settings=CONTEXT)
@click.version_option(__version__, prog_name="scfde")
def cli() -> None:
    """Adaptive SC-FDE detectors for multiuser DS-UWB, from golden model to FPGA core."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. Returns 0 when done, 1 for a failed check, 2 for bad input."""
    with forgiving_streams(), warnings.catch_warnings(), _notes_shown():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return _run(argv)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
        except click.ClickException as error:
            _say("error", error.format_message())
        except CheckError as error:
            _say("failed", error)
            return 1
        except ScfdeError as error:
            _say("error", error)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            _say("error", f"{error}; free some space" if full else error)
        except (click.Abort, KeyboardInterrupt) as interrupt:
            _say("stopped", "interrupted")
            release_quietly(interrupt)
            return 128 + signal_of(interrupt)
    return 2


def _run(argv: Sequence[str] | None) -> int:
    try:
        with stopping_cleanly(), guarding(), collecting_rarely():
            return cli.main(argv, prog_name="scfde", standalone_mode=False) or 0
    finally:
        sys.stdout.flush()


@contextmanager
def _notes_shown() -> Iterator[None]:
    """Show what the package logs, such as the start of a long build, on standard error."""
    logger, handler = logging.getLogger("scfde"), logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _say(kind: str, message: object) -> None:
    print(f"scfde: {kind}: {message}", file=sys.stderr)
