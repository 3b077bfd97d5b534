# amaranth: UnusedElaboratable=no
"""The cost model."""

import pytest

from scfde.fixedpoint.formats import Format, Formats
from scfde.flow.export import axi_design
from scfde.flow.synth import resources
from scfde.model.errors import InputError
from scfde.rtl.arithmetic.pipeline import tally_only
from scfde.rtl.core import Core
from scfde.rtl.cost import FAMILIES, estimate, export_resources
from scfde.studies.wordlength.hardware import synthesized
from tests.tb.small import small


@pytest.mark.parametrize(
    ("widths", "ecp5", "xcup"),
    [((18, 18), 1, 1), ((19, 19), 1, 2), ((20, 18), 2, 1), ((28, 18), 2, 2), ((20, 20), 4, 2)],
)
def test_multipliers_come_in_the_devices_steps(widths, ecp5, xcup):
    assert FAMILIES["ecp5"].multipliers(*widths) == ecp5
    assert FAMILIES["xcup"].multipliers(*widths) == xcup


def test_a_twentieth_bit_doubles_the_filters_multipliers_on_the_ecp5_alone():
    settings, formats = small(), Formats.default("da-lms").replace(weight=Format(22, 19))
    fits, spills = (formats.replace(tap=Format(bits, bits - 3)) for bits in (18, 20))
    for family, more in (("ecp5", 4 * settings.spreading), ("xcup", 0)):
        before, after = (estimate(settings, f, family) for f in (fits, spills))
        assert after.multipliers - before.multipliers == more
        assert after.cost > before.cost + more * FAMILIES[family].weights.multipliers


def test_a_core_built_for_its_tally_has_the_resources_and_timing_of_the_whole_one():
    settings = small("da-rls", carrier_loop=True)
    with tally_only():
        tallied = Core(settings)
    whole = Core(settings)
    assert (tallied.usage, tallied.timing) == (whole.usage, whole.timing)


@pytest.mark.long
@pytest.mark.parametrize("tap", [None, 19])
def test_it_agrees_with_yosys(tap):
    settings, formats = small(spreading=1), Formats.default("da-lms")
    if tap:
        formats = formats.replace(weight=Format(22, 19), tap=Format(tap, tap - 3))
    model, found = estimate(settings, formats), synthesized(settings, formats, "ecp5")
    assert model.multipliers == found.multipliers
    assert model.cost == pytest.approx(found.cost, rel=0.2)


@pytest.mark.long
def test_the_estimate_of_an_export_agrees_with_yosys():
    settings, formats = small(spreading=1, packets=True), Formats.default("da-lms")
    model, found = export_resources(settings, formats, 100), resources(axi_design(settings))
    assert (model.multipliers, model.block_rams) == (found.multipliers, found.block_rams)
    assert model[:2] == pytest.approx((found.luts, found.flip_flops), rel=0.25)


def test_an_unknown_family_is_named():
    with pytest.raises(InputError, match="did you mean 'ecp5'"):
        estimate(small(), family="ecp")
