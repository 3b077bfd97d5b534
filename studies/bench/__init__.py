"""The speed and memory figures, each against a baseline measured in the same run."""

from scfde.studies.bench.figures import PARTS, Figure, instruction_set, measure

__all__ = ["PARTS", "Figure", "instruction_set", "measure"]
