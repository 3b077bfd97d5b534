"""No word depends on a read that collides with a write, or on a register without a reset."""

from dataclasses import replace
from itertools import product

import pytest
from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Formats
from scfde.flow.builds import core_design, elaborate
from scfde.flow.tools import require, run
from scfde.rtl.storage import ram
from scfde.tb.benches.core import Workload, core_script
from scfde.tb.benches.run import play
from scfde.tb.runner import run_bench
from tests.tb.axi.test_bench import PACKETS, SMALL, axi_bench
from tests.tb.scramble import scrambled
from tests.tb.small import long, small, wide

WORK = Workload(depth=1, scenarios=["power-up", "interrupts"])
CORES = [("da-rls", small), ("da-lms", wide)]
CORES += [long(*core) for core in product(HARDWARE_ALGORITHMS, (small, wide)) if core not in CORES]


@pytest.mark.parametrize(("algorithm", "size"), CORES)
def test_the_core_ignores_the_noise(algorithm, size):
    settings = size(algorithm, iterations=1)
    design, counts = scrambled(core_design(settings), "rst", "restart")
    assert counts["reads"] >= counts["rams"] == design.verilog.count("no_rw_check") > 5
    assert counts["registers"] > 50
    outcome = play(design, core_script(settings, Formats.default(algorithm), WORK), "icarus")
    assert outcome.first is None, str(outcome.first)
    assert outcome.words_compared > 100


def test_the_wrapper_ignores_the_noise():
    settings = replace(SMALL, **PACKETS, packets=True, carrier_loop=True)
    design, bench = axi_bench(settings, training=8)
    tests = "stored|resets_in"
    assert len(run_bench(scrambled(design, "rst")[0], replace(bench, tests=tests), "icarus")) == 2


class Careless(wiring.Component):
    """It shows a word that is being written, and a register that has no reset."""

    def __init__(self):
        super().__init__({"word": Out(8), "kept": Out(8), "cleared": Out(8)})

    def elaborate(self, platform):
        m = Module()
        m.submodules.memory = memory = ram(8, 4, init=[7])
        write, read = memory.write_port(), memory.read_port()
        kept = Signal(8, reset_less=True)
        m.d.comb += [write.en.eq(1), write.data.eq(7), self.word.eq(read.data), self.kept.eq(kept)]
        m.d.sync += [kept.eq(kept << 1), self.cleared.eq(self.cleared << 1)]
        return m


def test_a_design_that_breaks_the_promises_shows_the_noise(tmp_path):
    (tmp_path / "bench.v").write_text("""
        module bench;
          reg clk = 0, rst = 1;
          careless careless (.clk(clk), .rst(rst));
          initial begin
            #1 clk = 1; #1 {clk, rst} = 0; #1 clk = 1;
            #1 $display("%b", {careless.word == 7, careless.kept == 0, careless.cleared == 0});
          end
        endmodule""")
    icarus, design, seen = require("icarus"), elaborate(Careless(), "careless"), []
    for each in (design, scrambled(design, "rst")[0]):
        (tmp_path / "design.v").write_text(each.verilog)
        icarus.run("-o", "bench.vvp", "bench.v", "design.v", cwd=tmp_path)
        seen.append(run([icarus.sibling("vvp"), "bench.vvp"], tmp_path).strip())
    assert seen == ["111", "001"]
