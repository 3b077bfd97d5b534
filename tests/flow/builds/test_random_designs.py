"""Random Amaranth designs give the same words in Icarus as in Amaranth's own simulator."""

import operator
import random

import pytest
from amaranth import Array, Cat, Const, Module, Mux, Shape, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from scfde.flow.builds import elaborate
from scfde.flow.tools import require
from scfde.flow.tools import run as run_program

CLOCKS, INPUTS, OUTPUTS, MAX_BITS = 40, 4, 6, 24
KINDS = ["binary"] * 6 + ["unary", "unary", "part", "mux", "array", "leaf"]
BINARY = [
    *(operator.add, operator.sub, operator.mul, operator.floordiv, operator.mod),
    *(operator.and_, operator.or_, operator.xor),
    *(operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge),
    lambda a, b: a << b[:2],
    lambda a, b: a >> b[:3],
    Cat,
]
UNARY = [
    *(operator.neg, operator.invert, abs),
    *(operator.methodcaller(name) for name in ("any", "all", "xor", "bool")),
    *(operator.methodcaller(name, 2) for name in ("shift_left", "rotate_left", "replicate")),
    lambda a: a[len(a) // 2 :],
]


class RandomDesign(wiring.Component):
    """Expressions over signed and unsigned words, in logic, registers, branches and a RAM."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        inputs = {f"i{n}": In(self.shape()) for n in range(INPUTS)}
        super().__init__(inputs | {f"o{n}": Out(self.shape()) for n in range(OUTPUTS)})
        self.inputs = [getattr(self, name) for name in inputs]
        self.outputs = [getattr(self, f"o{n}") for n in range(OUTPUTS)]

    def shape(self):
        return Shape(self.random.randint(1, 9), self.random.random() < 0.6)

    def expression(self, depth=2):
        pick = self.random.choice
        kind = pick(KINDS) if depth else "leaf"
        if kind == "leaf":
            value = pick([*self.known, Const(self.random.getrandbits(9), self.shape())])
        elif kind == "unary":
            value = pick(UNARY)(self.expression(depth - 1))
        elif kind == "part":
            # Amaranth's simulator selects beyond the top of a word rightly only from a signal.
            word = pick(self.known)
            value = pick([word.bit_select, word.word_select])(self.expression(depth - 1)[:3], 2)
        elif kind == "binary":
            value = pick(BINARY)(self.expression(depth - 1), self.expression(depth - 1))
        else:
            choice, a, b = (self.expression(depth - 1) for _ in range(3))
            value = Mux(choice, a, b) if kind == "mux" else Array([a, b])[choice[0]].as_value()
        value = value if len(value) <= MAX_BITS else value[:MAX_BITS]
        return pick([value, value, value.as_unsigned(), value.as_signed()])

    def assign(self, m, domain, target):
        kind = self.random.choice(["whole", "whole", "part", "if", "switch"])
        if kind == "whole":
            m.d[domain] += target.eq(self.expression())
        elif kind == "part":
            m.d[domain] += target.bit_select(self.expression(1)[:2], 2).eq(self.expression(1))
        elif kind == "if":
            with m.If(self.expression().as_unsigned()):
                m.d[domain] += target.eq(self.expression())
            with m.Elif(self.expression(1).as_unsigned()):
                m.d[domain] += target[0].eq(self.expression(1))
        else:
            with m.Switch(Cat(self.expression(1), self.expression(1))[:2].as_signed()):
                with m.Case(-1, "0-"):
                    m.d[domain] += target.eq(self.expression())
                with m.Default():
                    m.d[domain] += target.eq(self.expression(1))

    def elaborate(self, platform):
        m = Module()
        m.submodules.ram = ram = memory.Memory(shape=self.shape(), depth=4, init=[])
        write = ram.write_port()
        read = ram.read_port(transparent_for=self.random.choice([(), (write,)]))
        state = Signal(self.shape(), init=-1 if self.random.random() < 0.5 else 0, name="state")
        self.known = [*self.inputs, state, read.data]
        for port in (write.addr, write.data, write.en, read.addr, read.en):
            m.d.comb += port.eq(self.expression(1))
        for output in self.outputs:
            self.assign(m, self.random.choice(["comb", "sync"]), output)
            self.known.append(output)
        self.assign(m, "sync", state)
        return m


class Designs(wiring.Component):
    """Many designs side by side, so that each tool runs once."""

    def __init__(self, seeds):
        self.designs = [RandomDesign(seed) for seed in seeds]
        self.results = [Cat(design.outputs) for design in self.designs]
        outputs = {f"y{n}": Out(len(result)) for n, result in enumerate(self.results)}
        super().__init__({"x": In(9 * INPUTS), **outputs})

    def elaborate(self, platform):
        m = Module()
        for n, design in enumerate(self.designs):
            m.submodules[f"design{n}"] = design
            m.d.comb += [port.eq(self.x.word_select(k, 9)) for k, port in enumerate(design.inputs)]
            m.d.comb += getattr(self, f"y{n}").eq(self.results[n])
        return m


def in_amaranth(top, words):
    rows = []

    async def bench(ctx):
        for word in words:
            ctx.set(top.x, word)
            rows.append([f"{ctx.get(result):0{len(result)}b}" for result in top.results])
            await ctx.tick()

    simulator = Simulator(top)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return rows


def in_icarus(top, words, folder):
    outputs = ", ".join(f'" %b", dut.y{n}' for n in range(len(top.designs)))
    steps = (f"x = 'h{word:x}; #1 $display({outputs}); clk = 1; #1 clk = 0;" for word in words)
    bench = (
        f"module bench; reg clk = 0; reg [{len(top.x) - 1}:0] x;\n"
        "top dut (.clk(clk), .rst(1'b0), .x(x));\n"
        f"initial begin #1 {' '.join(steps)} end endmodule\n"
    )
    (folder / "design.v").write_text(elaborate(top).verilog + bench)
    icarus = require("icarus")
    icarus.run("-g2012", "-o", "design.vvp", "design.v", cwd=folder)
    printed = run_program([icarus.sibling("vvp"), "design.vvp"], folder)
    return [row.split() for row in printed.splitlines()]


@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 1000), marks=pytest.mark.long)], ids=["60", "940"]
)
def test_the_verilog_gives_amaranths_words(seeds, tmp_path):
    stimulus = random.Random(0)
    words = [stimulus.getrandbits(9 * INPUTS) for _ in range(CLOCKS)]
    expected, found = in_amaranth(Designs(seeds), words), in_icarus(Designs(seeds), words, tmp_path)
    columns = zip(seeds, zip(*expected, strict=True), zip(*found, strict=True), strict=True)
    assert [seed for seed, right, given in columns if right != given] == []
