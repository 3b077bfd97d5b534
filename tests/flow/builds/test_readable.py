"""The Verilog can be read, and making it so changes nothing."""

import re
from dataclasses import replace

import pytest
from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.back import rtlil
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from scfde.flow.builds import elaborate
from scfde.flow.tools import require
from scfde.model.errors import ToolError
from scfde.model.settings import Settings
from scfde.rtl.axi.top import AxiCore
from scfde.rtl.storage import ram

SMALL = Settings(block_size=8, spreading=2, taps=3, prefix=3, users=1)
OPTIONS = replace(SMALL, packets=True, buffer_blocks=5, carrier_loop=True)
DECLARED = re.compile(r"^  (?:input |output )?(?:wire|reg) (?:signed )?(?:\[.*?\] )?([^ ;]+)", re.M)


@pytest.fixture(scope="module")
def verilog():
    return elaborate(AxiCore(OPTIONS), "scfde_axi").verilog


def test_hardly_a_signal_is_anonymous(verilog):
    names = DECLARED.findall(verilog)
    generic = re.compile(r"[\\$_]|(unused|constant|late|sum|product|chosen|port)(_|$)")
    assert len(names) > 2000
    assert sum(bool(generic.match(name)) for name in names) < 0.02 * len(names)
    assert {"estimate_re", "estimate_im_product", "innovation_re", "valid_d3"} <= set(names)


def test_every_module_says_what_it_does_how_late_and_where_it_is_from(verilog):
    header = r"^// \S.*\n(?://.*\n)*// Latency: \d+ clocks?\.\n// Source: scfde/\S+, .*\nmodule "
    assert len(re.findall(header, verilog, re.M)) == verilog.count("\nendmodule") > 30
    assert verilog.isascii()


def test_the_stated_latencies_are_those_of_the_hardware():
    top = AxiCore(SMALL)
    core, bus, clocks = top._core, top.s_axil, {}
    watched = {
        "admitted": core.orders.ready,
        "symbol": core.symbols.valid,
        "chip": top.s_axis_chips.tready,
        "taken": core.chips.valid,
        "read": bus.rvalid,
    }

    async def bench(ctx):
        for clock in range(-40, 120):
            ctx.set(top.aresetn, 1)
            ctx.set(top.s_axis_pilots.tvalid, 1)
            for port in (top.s_axis_chips.tvalid, top.s_axis_chips.tlast, bus.arvalid):
                ctx.set(port, clock == 0)
            for name, signal in watched.items():
                if clock >= 0 and ctx.get(signal):
                    clocks.setdefault(name, clock)
            for level in (1, 0):
                await ctx.delay(1e-9)
                ctx.set(top.aclk, level)

    simulator = Simulator(top)
    simulator.add_testbench(bench)
    simulator.run()
    assert clocks["symbol"] - clocks["admitted"] == core.latency
    assert clocks["taken"] - clocks["chip"] == top._input_stage.latency
    assert clocks["read"] == top._registers.latency


class Traps(wiring.Component):
    """Expressions that change their value if they are moved to a wider or a signed place."""

    def __init__(self):
        inputs = {"a": In(1), "b": In(1), "x": In(3), "y": In(signed(3))}
        super().__init__(inputs | {f"out{n}": Out(signed(6)) for n in range(9)})

    def elaborate(self, platform):
        m, a, b, x, y = Module(), self.a, self.b, self.x, self.y
        bit = Signal(name="logic")
        m.submodules.memory = memory = ram(3, 2)
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [write.en.eq(a), write.addr.eq(b), write.data.eq(x), read.addr.eq(~b)]
        m.d.sync += [
            self.out0.eq(~a + x),
            self.out1.eq(Mux(x == ~a, (a + b)[0], y)),
            self.out2.eq((y < 0) ^ ~(a & b) | Mux(a, ~b, x.any())),
            self.out3.eq(Cat(a, a, a, a, ~b)),
            self.out4.eq(-y * x),
            bit.eq(~(~a)),
        ]
        with m.If(~(a ^ b) & (y > x)):
            m.d.sync += self.out5[:2].eq(~x)
        with m.Elif((x + y)[0]):
            m.d.sync += self.out5.eq(self.out5 + 1)
        with m.Switch(x):
            with m.Case(1, 2), m.If(a):
                m.d.sync += self.out6.eq(y >> b)
            with m.Default():
                m.d.comb += self.out7.eq(~bit)
        m.d.comb += self.out8.eq(read.data)
        return m


def test_yosys_proves_the_verilog_equal_to_amaranths_netlist(tmp_path):
    def prove(verilog):
        (tmp_path / "gate.v").write_text(verilog)
        script = (
            "read_rtlil gold.il; read_verilog -sv gate.v; proc; memory; "
            "miter -equiv -flatten -make_assert gold gate miter; hierarchy -top miter; "
            "sat -verify -prove-asserts -set-init-zero -seq 5"
        )
        require("yosys").run("-q", "-p", script, cwd=tmp_path)

    (tmp_path / "gold.il").write_text(rtlil.convert(Traps(), "gold"))
    verilog = elaborate(Traps(), "gate").verilog
    prove(verilog)
    with pytest.raises(ToolError):
        prove(verilog.replace("{4{a}}", "{4{b}}"))
