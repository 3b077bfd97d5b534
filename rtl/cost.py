# amaranth: UnusedElaboratable=no
"""What a core costs, from its own tally of resources and with no synthesis."""

from dataclasses import dataclass
from typing import NamedTuple

from scfde.fixedpoint.formats import Formats
from scfde.model.errors import unknown
from scfde.model.settings import Settings
from scfde.rtl.core import Core
from scfde.rtl.storage import Usage

__all__ = ["FAMILIES", "Estimate", "Family", "Resources", "estimate", "family_named"]


class Resources(NamedTuple):
    """Amounts of a device's four resources, or their weights. A block RAM has 18 kbit."""

    luts: float
    flip_flops: float
    multipliers: float
    block_rams: float


class _Logic(NamedTuple):
    """The LUTs that one unit of each kind of logic in a `Usage` becomes."""

    adder_bits: float
    mux_bits: float
    rom_bits: float
    lut_ram_columns: float


@dataclass(frozen=True)
class Family:
    """A family of FPGAs: its multiplier's operand widths, and what its resources weigh.

    A resource weighs as many LUTs as the family's reference device has for each one of it. So a
    cost is the sum of the shares of that device that a core takes, counted in LUTs.
    """

    device: str
    multiplier: tuple[int, int]
    weights: Resources
    logic: _Logic

    def multipliers(self, wide: int, narrow: int) -> int:
        """The hard multipliers behind one product.

        >>> [FAMILIES[name].multipliers(19, 18) for name in ("ecp5", "xcup")]
        [2, 1]
        """
        return -(-wide // self.multiplier[0]) * -(-narrow // self.multiplier[1])

    def resources(self, usage: Usage) -> Resources:
        """What a design's tally becomes in this family."""
        luts = sum(getattr(usage, kind) * share for kind, share in self.logic._asdict().items())
        multipliers = sum(self.multipliers(*widths) for widths in usage.products)
        return Resources(round(luts), usage.flip_flops, multipliers, usage.block_rams)

    def cost(self, resources: Resources) -> float:
        """The weighted sum, in LUTs."""
        return sum(amount * weight for amount, weight in zip(resources, self.weights, strict=True))


FAMILIES = {
    "ecp5": Family("LFE5U-85F", (18, 18), Resources(1, 1, 540, 400), _Logic(1, 1, 0.1, 1.5)),
    "xcup": Family("XCKU5P", (27, 18), Resources(1, 0.5, 120, 230), _Logic(1, 0.5, 0.02, 0.6)),
}


def family_named(name: str) -> Family:
    """The entry of `FAMILIES`."""
    if name not in FAMILIES:
        raise unknown("family", name, FAMILIES)
    return FAMILIES[name]


class Estimate(NamedTuple):
    """A core's cost, the resources behind it, and the update interval at which it never stalls."""

    cost: float
    luts: int
    flip_flops: int
    multipliers: int
    block_rams: int
    update_interval: int


def estimate(settings: Settings, formats: Formats | None = None, family: str = "ecp5") -> Estimate:
    """Build the core and weigh it, which takes about half a second at the default size."""
    chosen, core = family_named(family), Core(settings, formats)
    resources = chosen.resources(core.usage)
    luts, flip_flops, multipliers, block_rams = map(int, resources)
    cost = chosen.cost(resources)
    return Estimate(cost, luts, flip_flops, multipliers, block_rams, core.free_running_interval)
