"""The exported Verilog through cocotbext-axi's bus models."""

from dataclasses import replace

import pytest

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.builds import Design
from scfde.flow.export import axi_design
from scfde.flow.export.vectors import AxiRun, make_vectors
from scfde.flow.packets import packet_limits
from scfde.model.detector import Mode
from scfde.model.errors import CheckError
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.tb.axi.suite import BENCH, TRAINING, check_axi, make_job
from scfde.tb.runner import Bench, run_bench
from tests.tb.small import PACKETS as WITH_PREAMBLE
from tests.tb.small import long, small

SMALL = Settings(algorithm="da-lms", block_size=8, spreading=2, prefix=3, taps=3, users=1)
TESTS, BUFFER_TESTS, PACKET_TESTS = 17, 4, 6
PACKETS = {"train_interval": 1, "update_interval": 30, "buffer_blocks": 20}


def axi_bench(settings, training=TRAINING):
    """An exported core and its bench, of which a test may pick some cases."""
    job = make_job(settings, checked_formats(settings, None), training)
    return axi_design(settings, training=training), Bench(BENCH, job)


@pytest.mark.parametrize("simulator", ["verilator", long("icarus")])
def test_lms_passes(simulator):
    assert len(check_axi(SMALL, simulator=simulator)) == TESTS


def test_lms_passes_some_cases_under_icarus():
    design, bench = axi_bench(SMALL)
    cases = replace(bench, tests="runs_without|resets_in|byte_strobes")
    assert len(run_bench(design, cases, "icarus")) == 3


@pytest.mark.long
def test_cg_with_words_that_do_not_fill_their_bytes():
    settings = replace(SMALL, algorithm="da-cg", iterations=2, track=True)
    formats = Formats.default("da-cg").replace(input=Format(14, 11), soft=Format(17, 14))
    assert len(check_axi(settings, formats)) == TESTS


@pytest.mark.long
def test_rls_with_one_lane():
    assert len(check_axi(replace(SMALL, algorithm="da-rls", spreading=1))) == TESTS


@pytest.mark.parametrize("simulator", ["verilator", long("icarus")])
def test_packets(simulator):
    settings = replace(SMALL, **PACKETS, packets=True, carrier_loop=True)
    design, bench = axi_bench(settings, training=8)
    # Icarus plays only the tests of the buffer and of packets.
    tests = (
        "shortest|longest|overflow|stored|interrupts|silence|own_end|drains|crowded"
        if simulator == "icarus"
        else None
    )
    passed = run_bench(design, replace(bench, tests=tests), simulator)
    assert len(passed) == BUFFER_TESTS + PACKET_TESTS + TESTS * (simulator == "verilator")


@pytest.mark.parametrize(
    ("settings", "simulator"),
    [
        pytest.param(WITH_PREAMBLE, "verilator", id="wide"),
        long(small("sce-golay", buffer_blocks=32, preamble_frames=4), "icarus", id="narrow"),
        long(
            Settings(algorithm="sce-golay", symbols_per_clock=4, carrier_loop=True),
            "verilator",
            id="paper",
        ),
    ],
)
def test_packets_with_a_preamble(settings, simulator):
    passed = check_axi(settings, simulator=simulator)
    assert len(passed) == TESTS + BUFFER_TESTS + PACKET_TESTS
    assert "the_longest_packets_lose_nothing" in passed


@pytest.mark.long
@pytest.mark.parametrize("sizes", [{"block_size": 32}, {"block_size": 16, "symbols_per_clock": 4}])
def test_packets_of_qpsk(sizes):
    settings = replace(SMALL, **PACKETS, **sizes, modulation="qpsk", packets=True)
    assert len(check_axi(settings, training=8)) == TESTS + BUFFER_TESTS + PACKET_TESTS


@pytest.mark.long
def test_a_wide_core_with_a_buffer_alone():
    settings = replace(SMALL, **PACKETS, block_size=16, symbols_per_clock=4)
    assert len(check_axi(settings, training=8)) == TESTS + BUFFER_TESTS


@pytest.mark.long
def test_a_filled_pilot_ram_needs_no_processor():
    settings = replace(SMALL, block_size=64, spreading=1, packets=True)
    pilots = Link(settings, seed=5).send(3)[1]
    job = make_job(settings, Formats.default("da-lms"), 3, pilots)
    assert not job.runs["from_reset"].pilots
    design = axi_design(settings, training=3, pilots=pilots)
    # The first of these overwrites the RAM, and the second needs what it started with.
    passed = run_bench(design, Bench(BENCH, job, "stored|runs_without"))
    assert [report["test"][:6] for report in passed] == ["stored", "runs_w"]


def test_a_packet_well_past_the_stated_limit_overflows():
    """So the limits are not only safe, as the bench shows, but also near the truth."""
    settings = replace(SMALL, **PACKETS, packets=True, carrier_loop=True)
    design, bench = axi_bench(settings, training=8)
    limits = packet_limits(settings, None, 8)
    longer = AxiRun(blocks=limits.longest_blocks + 20, training=8, mode=Mode.FROZEN)
    bench.job.runs["longest"] = make_vectors(settings, Formats.default("da-lms"), longer)
    bench.job.gaps["packets"] = limits.gap_clocks * 2 // 3
    for test in ("the_longest", "packets_at_the_shortest"):
        with pytest.raises(CheckError, match=r"were lost|outlasted"):
            run_bench(design, replace(bench, tests=test), "verilator")


def test_the_runs_reach_every_counter():
    runs = make_job(SMALL, Formats.default("da-lms")).runs
    # The tests of lost chips make their own input.
    for name in runs["plain"].counters.keys() - {"OVERFLOWS"}:
        assert any(run.counters[name] for run in runs.values()), name
    assert runs["misframed"].counters["MISFRAMED"] == 5


def test_a_miswired_port_fails_the_bench():
    design, bench = axi_bench(SMALL)
    head, mark, body = design.verilog.partition("  wire s_axis_chips_tuser;\n")
    broken = Design(design.name, head + mark + body.replace("s_axis_chips_tuser", "1'b0"))
    with pytest.raises(CheckError, match="runs_without_a_processor"):
        run_bench(broken, replace(bench, tests="runs_without"), "icarus")
