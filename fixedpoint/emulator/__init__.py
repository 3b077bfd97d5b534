"""The bit-true model of the board's link emulator, which replays any hardware run."""

from scfde.fixedpoint.emulator.counts import Counts, Replay
from scfde.fixedpoint.emulator.layout import Layout
from scfde.fixedpoint.emulator.model import Emulator
from scfde.fixedpoint.emulator.noise import NoiseDistribution
from scfde.fixedpoint.emulator.program import Program

__all__ = ["Counts", "Emulator", "Layout", "NoiseDistribution", "Program", "Replay"]
