"""The core equals the bit-true model under cocotb.

Icarus is slow on a wide core, so `make test` gives it only the short run of test_scramble.py.
"""

from dataclasses import replace

import pytest

from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import core_design
from scfde.model.errors import InputError
from scfde.model.settings import Settings
from scfde.tb.benches.core import Workload, core_script
from scfde.tb.benches.run import play
from tests.tb.small import PACKETS, PLAIN, QPSK, WITH_PILOTS, long, long_except, small, wide

TOUR = ["power-up", "tour"]


def check(settings, work, simulator):
    formats = Formats.default(settings.algorithm)
    script = core_script(settings, formats, work)
    outcome = play(core_design(settings, formats), script, simulator)
    assert outcome.first is None, str(outcome.first)
    assert len(outcome.taken) == len(script.steps)
    return outcome


@pytest.mark.parametrize("algorithm", long_except(WITH_PILOTS, "wl-cg-geared"))
def test_every_scenario_under_verilator(algorithm):
    outcome = check(small(algorithm), Workload(depth=3), "verilator")
    assert outcome.words_compared > 2000


@pytest.mark.parametrize("algorithm", ["da-rls", long("da-cg-geared"), long("da-lms")])
def test_every_scenario_without_an_x_under_icarus(algorithm):
    outcome = check(small(algorithm, iterations=2), Workload(2, 2, depth=1), "icarus")
    assert min(outcome.seen[n] for n in ("reset in mid-block", "misframed", "symbols wait")) > 0


@pytest.mark.long
@pytest.mark.parametrize("algorithm", ["da-rls", "da-cg"])
def test_the_papers_size(algorithm, simulator):
    """All modes, D = 1 and 8, and clipped, all-zero and most-negative blocks."""
    outcome = check(Settings(algorithm=algorithm), Workload(scenarios=TOUR), simulator)
    assert outcome.words_compared >= (6 + 17) * 32 + 2 * 256
    assert outcome.seen["update interval 1"] == outcome.seen["update interval 8"] == 1


@pytest.mark.parametrize(
    "algorithm", ["da-lms", long("da-rls"), long("da-cg-geared"), long("wl-cg-geared")]
)
def test_every_scenario_of_a_wide_core_under_verilator(algorithm):
    outcome = check(wide(algorithm), Workload(depth=3), "verilator")
    assert all(outcome.seen[f"end of frame in lane {lane}"] for lane in range(8))


@pytest.mark.long
def test_every_scenario_of_a_wide_core_without_an_x_under_icarus():
    outcome = check(wide(), Workload(2, 2, depth=1), "icarus")
    assert min(outcome.seen[n] for n in ("reset in mid-block", "misframed", "full rate")) > 0


@pytest.mark.parametrize(
    ("core", "depth"),
    [
        pytest.param(PACKETS, 2, id="wide"),
        long(small("sce-golay", spreading=8, preamble_frames=4), 2, id="narrow"),
        long(
            Settings(algorithm="sce-golay", symbols_per_clock=4, carrier_loop=True), 2, id="paper"
        ),
    ],
)
def test_every_scenario_of_packets_under_verilator(core, depth):
    outcome = check(core, Workload(depth=depth), "verilator")
    assert min(outcome.seen[n] for n in ("reports wait", "chips wait", "full rate", "2 codes")) > 0


@pytest.mark.parametrize(
    "core", [pytest.param(small("sce-golay"), id="narrow"), long(PACKETS, id="wide")]
)
def test_hostile_preambles_leave_no_x_under_icarus(core):
    assert check(core, Workload(depth=1, scenarios=TOUR), "icarus").words_compared > 300


@pytest.mark.parametrize(
    ("core", "tool"),
    [
        (wide(modulation="qpsk"), "verilator"),
        (QPSK, "icarus"),
        long(wide(modulation="qpsk"), "icarus"),
        long(small("da-rls", modulation="qpsk"), "verilator"),
        long(wide("da-cg-geared", modulation="qpsk", carrier_loop=True), "verilator"),
        long(replace(PACKETS, modulation="qpsk"), "verilator"),
        long(small("sce-golay", modulation="qpsk"), "icarus"),
    ],
)
def test_qpsk(core, tool):
    work = Workload(depth=2) if tool == "verilator" else Workload(depth=1, scenarios=TOUR)
    assert check(core, work, tool).words_compared > 300


@pytest.mark.long
@pytest.mark.parametrize("core", [small("da-rls", **PLAIN), wide("sce-golay", **PLAIN)])
def test_blocks_of_512_symbols(core, simulator):
    assert check(core, Workload(depth=1, scenarios=TOUR), simulator).words_compared > 10 * 1024


def test_a_block_too_short_for_a_wide_core_is_refused():
    with pytest.raises(InputError, match="block_size of at least 16"):
        core_design(wide(block_size=8))
    with pytest.raises(InputError, match="1 or 4"):
        small(symbols_per_clock=2)


@pytest.mark.parametrize(
    "core",
    [small(), long(small("da-rls")), long(wide("da-cg-geared"))],
    ids=["lms", "rls", "wide"],
)
def test_every_scenario_with_the_carrier_loop(core):
    outcome = check(replace(core, carrier_loop=True), Workload(depth=2), "verilator")
    assert outcome.seen["another interval in training"]


@pytest.mark.long
def test_the_carrier_loop_without_an_x_under_icarus():
    work = Workload(depth=1, scenarios=["power-up", "long-run", "interrupts"])
    assert check(wide(carrier_loop=True), work, "icarus").words_compared > 100
