"""Measuring the values that the signals of the bit-true model take."""

from scfde.fixedpoint.ranges.probe import RangeProbe
from scfde.fixedpoint.ranges.range import OCTAVES, Range

__all__ = ["OCTAVES", "Range", "RangeProbe"]
