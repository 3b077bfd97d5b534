"""The boards, each with an LFE5U-85F: a file here with a function `pinout` adds one."""

import importlib
import pkgutil

from scfde.model.errors import unknown
from scfde.rtl.board.pins import Pinout

BOARDS = tuple(module.name for module in pkgutil.iter_modules(__path__))


def pinout_of(board: str) -> Pinout:
    """The pins of one of `BOARDS`."""
    if board not in BOARDS:
        raise unknown("board", board, BOARDS)
    pinout: Pinout = importlib.import_module(f"{__name__}.{board}").pinout()
    return pinout
