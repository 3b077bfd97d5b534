"""The simulated board: the gateware under Verilator, its UART's pins on a pseudo-terminal."""

import os
import signal
import subprocess
from functools import cache
from pathlib import Path
from typing import Self

from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import build_program, elaborate_once
from scfde.model.errors import InputError, ToolError
from scfde.model.settings import Settings
from scfde.rtl.board.protocol import Description
from scfde.rtl.board.top import Top

DIVISOR = 4
"""Clocks per bit. A real board has 75 or so, which would only be slower to simulate."""
MAX_FAULTS = 0.005


class VirtualBoard:
    """A running simulated board, at the serial device `port`. Close it, or use `with`.

    `faults` is the probability that a byte, in either direction, is dropped, has a bit flipped,
    or holds up the line for as much as 0.3 s; `seed` picks which.
    """

    def __init__(
        self, settings: Settings, formats: Formats | None = None, faults: float = 0, seed: int = 0
    ) -> None:
        if not 0 <= faults <= MAX_FAULTS:
            raise InputError(
                f"faults must be from 0 to {MAX_FAULTS}, or no long frame gets through"
            )
        if not hasattr(os, "openpty"):
            raise ToolError("the simulated board needs pseudo-terminals; use Linux, macOS or WSL")
        import tty

        program = _program(Description.of(settings, formats))
        line, device = os.openpty()
        try:
            tty.setraw(device)
            self.port = os.ttyname(device)
            # The board holds the device open, so that hosts can come and go. It ends when its
            # standard input closes, so that it never outlives this process.
            self._process = subprocess.Popen(
                [program, *map(str, (line, DIVISOR, faults, seed % 2**64))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=(line, device),
                start_new_session=True,
            )
        finally:
            os.close(line)
            os.close(device)
        self._await_ready()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pid(self) -> int:
        """The simulator's process."""
        return self._process.pid

    def press_reset(self) -> None:
        """Press the board's reset button, and release it."""
        self._process.send_signal(signal.SIGUSR1)
        self._await_ready()

    def wait(self) -> None:
        """Return when the simulator has been killed."""
        self._process.wait()

    def close(self) -> None:
        """Stop the simulator, as if the board were unplugged."""
        with self._process:
            self._process.kill()

    def _await_ready(self) -> None:
        assert self._process.stdout
        if not self._process.stdout.readline():
            self.close()
            raise ToolError("the simulated board did not start; see `scfde doctor`")


@cache
def _program(description: Description) -> Path:
    key = [description.to_dict(), DIVISOR]
    design = elaborate_once(lambda: Top(description, divisor=DIVISOR), "scfde_board", key)
    return build_program(design, Path(__file__).with_name("virtual.cpp"))
