"""Synthesis with Yosys, and place and route for the ECP5 with nextpnr."""

from scfde.tb.synth.nextpnr import Hop, Routed, Target, route
from scfde.tb.synth.yosys import FAMILIES, Resources, resources

__all__ = ["FAMILIES", "Hop", "Resources", "Routed", "Target", "resources", "route"]
