import json
import re
import shutil
from collections import Counter
from copy import deepcopy

import numpy as np
import pytest
from amaranth import Module, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from scfde.flow.builds import elaborate
from scfde.flow.synth import (
    Target,
    Utilization,
    floorplan,
    nextpnr,
    replicate,
    resources,
    route,
    yosys,
)
from scfde.flow.synth.floorplan import FLIP_FLOP
from scfde.flow.synth.netlist import fit_ports, prepare
from scfde.flow.synth.nextpnr import check_fit
from scfde.flow.synth.replicate import replicate_operands
from scfde.flow.synth.yosys import synthesize
from scfde.model.errors import CheckError, InputError, ToolError
from scfde.rtl.streams import Fifo

LINKS = 12


class Chain(wiring.Component):
    """Multipliers in a row, which all share one registered operand."""

    def __init__(self):
        super().__init__({"x": In(signed(8)), "k": In(signed(8)), "y": Out(signed(8))})

    def elaborate(self, platform):
        m, k, x = Module(), Signal(signed(8)), self.x
        m.d.sync += k.eq(self.k)
        for link in range(LINKS):
            product = Signal(signed(8), name=f"link{link}x")
            m.d.sync += product.eq(x * k >> 7)
            x = product
        m.d.comb += self.y.eq(x)
        return m


class Lanes(wiring.Component):
    """Registers in an array, whose elements Amaranth names like the bits of the whole."""

    def __init__(self):
        super().__init__({"x": In(16), "y": Out(4)})

    def elaborate(self, platform):
        m, lanes = Module(), Signal(data.ArrayLayout(4, 4))
        m.d.sync += [lanes.eq(self.x), self.y.eq(lanes[0] ^ lanes[1] & lanes[2] | lanes[3])]
        return m


@pytest.fixture(scope="module")
def design():
    return elaborate(Chain(), "chain")


@pytest.fixture
def module(design):
    return json.loads((synthesize(design) / "netlist.json").read_text())["modules"]["chain"]


def of_type(module, kind):
    return [cell for cell in module["cells"].values() if cell["type"] == kind]


def operand_sources(module):
    """For each operand bit of each multiplier, all that decides the value of its flip-flop."""
    registers = {
        cell["connections"]["Q"][0]: (cell["parameters"], {**cell["connections"], "Q": None})
        for cell in of_type(module, FLIP_FLOP)
    }
    return [
        {port: [registers.get(bit, bit) for bit in bits] for port, bits in c["connections"].items()}
        for c in of_type(module, floorplan.MULTIPLIER)
    ]


def test_replication_gives_each_multiplier_equal_registers_of_its_own(module):
    before = operand_sources(module)
    cells = len(module["cells"])
    replicate_operands(module)
    assert len(module["cells"]) - cells == 8 * (LINKS - 1)
    assert operand_sources(module) == before
    for port in ("A0", "B0"):
        bits = {cell["connections"][port][0] for cell in of_type(module, floorplan.MULTIPLIER)}
        assert len(bits) == LINKS


def test_a_driver_of_many_loads_is_copied_for_each_cluster_of_them(module, monkeypatch):
    monkeypatch.setattr(replicate, "MAX_FANOUT", 3)
    before, positions = operand_sources(module), floorplan.pin_blocks(module["cells"], seed=0)
    replicate.replicate_drivers(module, positions)
    assert operand_sources(module) == before
    shared = (
        Counter(c["connections"][port][0] for c in of_type(module, floorplan.MULTIPLIER))
        for port in ("A0", "B0")
    )
    assert max(max(counts.values()) for counts in shared) == 3


def test_the_harness_joins_every_port_and_leaves_the_design_alone(module):
    before = deepcopy(module)
    fit_ports(module, 26)
    assert module == before
    fit_ports(module, 25)
    assert before["cells"].items() <= module["cells"].items()
    sources = {
        cell["connections"][output][0]: [cell["connections"][pin][0] for pin in inputs]
        for name, cell in module["cells"].items()
        if name not in before["cells"]
        for output, *inputs in [("Q", "DI") if cell["type"] == FLIP_FLOP else "ZAB"]
    }

    def behind(bit):
        return {bit}.union(*map(behind, sources.get(bit, ())))

    (first,), (last,) = (module["ports"][f"harness_{end}"]["bits"] for end in ("in", "out"))
    bits = {name: port["bits"] for name, port in before["ports"].items()}
    assert all(first in behind(bit) for bit in bits["x"] + bits["k"] + bits["rst"])
    assert set(bits["y"]) <= behind(last)


@pytest.mark.long
def test_a_design_with_too_many_ports_is_routed_on_three_pins(design, monkeypatch):
    monkeypatch.setitem(nextpnr._PINS, "CABGA381", 20)
    log = (route(design, Target("CABGA381")).folder / "nextpnr.log").read_text()
    assert re.search(r"TRELLIS_IO: +3/", log)
    assert "Max frequency for clock '$glbnet$" in log


def test_a_hold_violation_is_a_failure(design, monkeypatch, tmp_path):
    folder = shutil.copytree(route(design, Target()).folder, tmp_path / "routed")
    with (folder / "nextpnr.log").open("a") as log:
        log.write("Warning: Hold/min time violation for clock 'posedge clk':\n")
    monkeypatch.setattr(nextpnr, "cached", lambda *_: folder)
    with pytest.raises(CheckError, match="hold"):
        route(design, Target())


def test_the_floorplan_keeps_neighbours_together(module):
    floorplan.pin_blocks(module["cells"], seed=0)
    sites = [cell["attributes"]["BEL"] for cell in of_type(module, floorplan.MULTIPLIER)]
    places = np.array([[int(part[1:]) for part in site.split("/")[:2]] for site in sites])
    assert len(set(sites)) == LINKS
    # Twelve sites side by side span 23 columns of 116, and the rows lie 24 apart.
    assert (np.ptp(places, axis=0) <= [32, 24]).all()


def test_a_routed_design_reports_its_clock_and_the_path_that_sets_it(design):
    routed = route(design, Target())
    assert resources(design).multipliers == routed.resources.multipliers == LINKS
    assert routed.resources.flip_flops == 8 * (LINKS + 1) + 8 * (LINKS - 1)
    assert sum(hop.ns for hop in routed.critical_path) == pytest.approx(
        1000 / routed.fmax_mhz, abs=0.05
    )


@pytest.mark.long
def test_a_block_rams_registers_are_pinned_beside_it():
    netlist = json.loads(
        (synthesize(elaborate(Fifo(72, 64), "queue")) / "netlist.json").read_text()
    )
    prepare(module := netlist["modules"]["queue"], None, 0)
    sites = {
        kind: np.array([re.findall(r"\d+", bel)[:2] for bel in bels if bel], int)
        for kind in (FLIP_FLOP, floorplan.BLOCK_RAM)
        for bels in [[cell["attributes"].get("BEL") for cell in of_type(module, kind)]]
    }
    apart = np.abs(sites[FLIP_FLOP][:, None] - sites[floorplan.BLOCK_RAM]).sum(axis=2)
    assert apart.shape == (72, 2)
    assert apart.min(axis=1).max() <= 4


def test_a_design_that_does_not_fit_is_refused_by_name():
    with pytest.raises(InputError, match="157 multipliers"):
        check_fit(Utilization(luts=1, flip_flops=1, multipliers=157, block_rams=0))


def test_no_wire_is_named_like_a_bit_of_another():
    """Yosys's LUT mapper confuses the two, and stops on some cores."""
    names = set(re.findall(r"lanes[^\s;,]+(?= =)", elaborate(Lanes(), "lanes").verilog))
    assert names == {f"lanes_{lane}" for lane in range(4)}


def test_a_failure_after_the_lut_mapper_is_named(monkeypatch):
    monkeypatch.setitem(yosys._COMMANDS, "ecp5", "synth_ecp5; select -assert-none t:LUT4")
    with pytest.raises(ToolError, match="selection is not empty"):
        resources(elaborate(Lanes(), "lanes"))
