"""The netlist that goes to nextpnr, with models of its multipliers and RAMs."""

import json
from collections import Counter
from copy import deepcopy

import numpy as np
import pytest
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from scfde.flow.builds import Design, elaborate
from scfde.flow.synth import Target, nextpnr, replicate
from scfde.flow.synth.carries import absorb_luts
from scfde.flow.synth.yosys import synthesize
from scfde.flow.tools import require, run
from scfde.model.errors import CheckError, ToolError
from scfde.rtl.storage import ram
from scfde.scripts.main import main
from scfde.tb.netlist import netlist_design
from scfde.tb.netlist.cells import module_design
from tests.tb.small import OPTIONS

# Yosys gives each of these RAMs a block of that width, and the last a LUT RAM.
RAMS = {2: 4100, 4: 2050, 9: 1030, 18: 520, 36: 32, 3: 16}
MITER = """
module miter;
  reg clk = 0;
  reg [63:0] x = 0;
  wire [{high}:0] expected, y;
  integer wrong = 0;
  parts rtl (.clk(clk), .rst(1'b0), .x(x), .y(expected));
  gates netlist (.clk(clk), .rst(1'b0), .x(x), .y(y));
  initial begin
    repeat (300) begin
      #1 clk = 1;
      #1 {{clk, x}} = {{1'b0, $random, $random}};
      #1 wrong = wrong + (y !== expected);
    end
    $display("%0d", wrong);
  end
endmodule
"""


class Parts(wiring.Component):
    """RAMs that come filled and are never read while written, a ROM, products and sums."""

    def __init__(self):
        super().__init__({"x": In(64), "y": Out(sum(RAMS) + 9 + 3 * 36 + 49 + 37)})

    def elaborate(self, platform):
        m, x, words = Module(), self.x, []
        for width, depth in RAMS.items():
            init = np.random.default_rng(width).integers(0, 1 << width, 32).tolist()[:depth]
            m.submodules += (memory := ram(width, depth, init))
            write, read = memory.write_port(), memory.read_port()
            # The writes stay in the low addresses, but Yosys must not know that.
            far = Cat(x[:8].all() & x[8:40].all() for _ in range(len(read.addr) - 5))
            m.d.comb += [write.addr.eq(Cat(x[40:45], far)), read.addr.eq(Cat(x[45:50], far))]
            m.d.comb += [write.data.eq(x), read.en.eq(x[50])]
            m.d.comb += write.en.eq(x[51] & (x[40:44] != x[45:49]))
            words.append(read.data)
        m.submodules += (rom := ram(9, 1024, [n * n % 509 for n in range(1024)]))
        read = rom.read_port()
        m.d.comb += read.addr.eq(x)
        words.append(read.data)
        a, b = Signal(18), Signal(18)
        m.d.sync += [a.eq(x), b.eq(x[18:])]
        products = a * b, a.as_signed() * b.as_signed(), a[:17] * b.as_signed()
        # Chains of odd and even length, with either carry in, and without their lowest bit.
        words += [x[:6] + x[6:12], x[12:19] + x[19:26], x[26:32] - x[32:38], x[38:45] - x[45:52]]
        words += [(x[1:9] + x[9:17])[1:], (x[2:10] - x[20:28])[1:], x[:9] < x[30:39]]
        words += [x[3:11] >= x[40:48], x[4:12].as_signed() < x[50:58].as_signed()]
        # Operands behind logic, some of which their chains can take over.
        chosen, flipped = Mux(x[0], x[1:9], x[9:17]), x[20:28] ^ x[19].replicate(8)
        words += [x[30:38] + chosen, x[40:48] - Mux(x[1], x[2:10], x[50:58]), x[3:11] + flipped]
        words += [Mux(x[2], x[8:16], 0) + (x[30:38] ^ x[3].replicate(8)), ~x[5:13] < x[44:52]]
        m.d.comb += self.y.eq(Cat(*words, *(product[:36] for product in products)))
        return m


@pytest.fixture(scope="module")
def parts():
    return elaborate(Parts(), "parts")


@pytest.fixture
def module(parts):
    return json.loads((synthesize(parts) / "netlist.json").read_text())["modules"]["parts"]


def wrong_clocks(parts, netlist, folder):
    gates = Design("gates", netlist.verilog.replace("module parts ", "module gates "))
    miter = MITER.format(high=parts.ports["y"].width - 1)
    (folder / "all.v").write_text(miter + parts.verilog + gates.verilog)
    icarus = require("icarus")
    icarus.run("-g2012", "-o", "miter.vvp", "all.v", cwd=folder)
    return int(run([icarus.sibling("vvp"), "miter.vvp"], folder))


def cells(module, kind):
    return [cell for cell in module["cells"].values() if cell["type"] == kind]


def test_the_command_plays_the_long_run(tmp_path, capsys, monkeypatch):
    """The RTL stands in for its netlist, which takes a minute to make and to compile."""
    stand_in = "scfde.tb.netlist.netlist_design"
    monkeypatch.setattr(stand_in, lambda design, *_: (design, Counter(copies=0)))
    options = "--algorithm da-lms --update-interval 1 --train 3 --blocks 20 --json"
    assert main(["verify", "netlist", *OPTIONS, *options.split(), "--out", str(tmp_path)]) == 0
    (record,) = json.loads(capsys.readouterr().out)["records"]
    assert (record["tests"], record["clipped"] > 0) == (18, True)


@pytest.mark.long
def test_a_small_core_equals_the_model(tmp_path, capsys):
    sizes = "--block-size 8 --spreading 1 --prefix 3 --set taps=3 --update-interval 1 --train 3"
    line = f"verify netlist --algorithm da-lms {sizes} --blocks 20 --json --out {tmp_path}"
    assert main(line.split()) == 0
    (record,) = json.loads(capsys.readouterr().out)["records"]
    assert record["tests"] == 18
    assert min(record[name] for name in ("multipliers", "block_rams", "copies", "clipped")) > 0


def test_each_mode_behaves_as_its_rtl_behind_the_harness(parts, module, tmp_path, monkeypatch):
    widths = {int(cell["parameters"]["DATA_WIDTH_A"], 2) for cell in cells(module, "DP16KD")}
    assert widths == {2, 4, 9, 18, 36}
    monkeypatch.setitem(nextpnr._PINS, "CABGA756", 200)
    monkeypatch.setattr(replicate, "MAX_FANOUT", 6)
    netlist, counts = netlist_design(parts, Target(), "clk")
    assert counts["copies"] > 50
    assert netlist.verilog.count("? 1'bx :") >= 7  # the carry chains that need no feed
    assert wrong_clocks(parts, netlist, tmp_path) == 0


def test_carry_chains_take_over_the_logic_ahead_of_them(module):
    before = len(cells(module, "LUT4"))
    assert absorb_luts(module) == before - len(cells(module, "LUT4")) >= 4 * 7


def test_a_wrong_copy_shows(parts, module, tmp_path):
    replicate.replicate_operands(module)
    first, second, *_ = (cell for name, cell in module["cells"].items() if "_COPY" in name)
    first["connections"]["DI"] = second["connections"]["DI"]
    assert wrong_clocks(parts, module_design("parts", module, "clk"), tmp_path) > 50


def test_a_read_that_collides_gives_noise(parts, module, tmp_path):
    """Here a RAM is read at the address that it writes, and must then differ from itself."""
    for cell in cells(module, "DP16KD"):
        pins = cell["connections"]
        pins |= {f"ADB{n}": pins[f"ADA{n}"] for n in range(5, 14)}
    netlist = module_design("parts", module, "clk")
    calm = Design(
        "calm", netlist.verilog.replace("{$random, $random}", "0").replace("model_", "m_")
    )
    assert wrong_clocks(Design("parts", calm.verilog), netlist, tmp_path) > 20


def test_a_mode_without_a_model_is_refused(module):
    for kind, part, name, value in [
        ("MULT18X18D", "parameters", "REG_OUTPUT_CLK", "CLK0"),
        ("MULT18X18D", "connections", "SOURCEA", ["1"]),
        ("DP16KD", "parameters", "REGMODE_B", "OUTREG"),
        ("DP16KD", "parameters", "DATA_WIDTH_B", "1"),
        ("DP16KD", "connections", "RSTB", ["1"]),
        ("TRELLIS_FF", "parameters", "SRMODE", "ASYNC"),
        ("TRELLIS_FF", "connections", "CLK", module["ports"]["rst"]["bits"]),
    ]:
        changed = deepcopy(module)
        cells(changed, kind)[0][part][name] = value
        with pytest.raises(ToolError, match=f"is a {kind}, .* ({name}|a second clock)"):
            module_design("parts", changed, "clk")
    cells(module, "LUT4")[0]["type"] = "ALU54B"
    with pytest.raises(ToolError, match="is a ALU54B"):
        module_design("parts", module, "clk")
    cells(module, "LUT4")[0]["connections"]["A"] = [10**6]
    with pytest.raises(CheckError, match="0 drivers"):
        module_design("parts", module, "clk")
