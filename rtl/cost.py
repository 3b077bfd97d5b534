# amaranth: UnusedElaboratable=no
"""What a core costs, from its own tally of resources and with no synthesis."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from scfde.fixedpoint.formats import Formats
from scfde.model.errors import unknown
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.pipeline import tally_only
from scfde.rtl.axi.top import AxiCore
from scfde.rtl.core import Core
from scfde.rtl.storage import Usage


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
    single_bits_in_luts: bool = False
    """Whether synthesis builds a partial product by one bit in LUTs, and not in a multiplier."""

    def multipliers(self, wide: int, narrow: int) -> int:
        """The hard multipliers behind one product.

        >>> [FAMILIES[name].multipliers(20, 18) for name in ("ecp5", "xcup")]
        [2, 1]
        """
        return sum(not self._in_luts(tile) for tile in self._tiles(wide, narrow))

    def resources(self, usage: Usage) -> Resources:
        """What a design's tally becomes in this family."""
        luts = sum(getattr(usage, kind) * share for kind, share in self.logic._asdict().items())
        luts += sum(self._joining_luts(*widths) for widths in usage.products)
        multipliers = sum(self.multipliers(*widths) for widths in usage.products)
        return Resources(round(luts), usage.flip_flops, multipliers, usage.block_rams)

    def cost(self, resources: Resources) -> float:
        """The weighted sum, in LUTs."""
        return sum(amount * weight for amount, weight in zip(resources, self.weights, strict=True))

    def _tiles(self, wide: int, narrow: int) -> list[tuple[int, int]]:
        """The operand widths of the partial products."""
        longer, shorter = self.multiplier
        return list(product(_pieces(wide, longer), _pieces(narrow, shorter)))

    def _in_luts(self, tile: tuple[int, int]) -> bool:
        return self.single_bits_in_luts and min(tile) == 1

    def _joining_luts(self, wide: int, narrow: int) -> int:
        """An adder for each partial product but the first, and gates for those of a single bit."""
        _, *further = self._tiles(wide, narrow)
        return sum(sum(tile) + self._in_luts(tile) * max(tile) for tile in further)


def _pieces(bits: int, most: int) -> list[int]:
    return [min(most, bits - at) for at in range(0, bits, most)]


FAMILIES = {
    "ecp5": Family(
        "LFE5U-85F",
        (18, 18),
        Resources(1, 1, 540, 400),
        _Logic(1, 1, 0.1, 1.5),
        single_bits_in_luts=True,
    ),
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


@tally_only()
def estimate(settings: Settings, formats: Formats | None = None, family: str = "ecp5") -> Estimate:
    """Build the core and weigh it."""
    chosen, core = family_named(family), Core(settings, formats)
    resources = chosen.resources(core.usage)
    luts, flip_flops, multipliers, block_rams = map(int, resources)
    cost = chosen.cost(resources)
    return Estimate(cost, luts, flip_flops, multipliers, block_rams, core.free_running_interval)


@tally_only()
def export_resources(
    settings: Settings, formats: Formats, training: int, family: str = "ecp5"
) -> Resources:
    """The resources of the exported core, with its wrapper, its buffer and its pilot RAM."""
    return family_named(family).resources(AxiCore(settings, formats, training).usage)


@tally_only()
def cost_without_products(settings: Settings, formats: Formats, family: str = "ecp5") -> float:
    """The part of the cost that grows evenly with the word lengths, and not in steps."""
    chosen = family_named(family)
    return chosen.cost(chosen.resources(replace(Core(settings, formats).usage, products=())))
