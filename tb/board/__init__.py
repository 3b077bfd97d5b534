"""The host's side of a board, real or simulated."""

from scfde.tb.board.board import Board, BoardDetector
from scfde.tb.board.connection import BoardError
from scfde.tb.board.virtual import VirtualBoard

__all__ = ["Board", "BoardDetector", "BoardError", "VirtualBoard"]
