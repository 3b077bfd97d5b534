"""Formal proofs of the generated Verilog against the specifications in specs/, with SymbiYosys.

Each is unbounded, with resets in any clock, and covers one small instance. It passes only if its
covers are reached and each planted fault gives a counterexample. The head of each specification
states its claim.

    proof            instance                          method     planted faults
    skid-buffer      2 words of 2 bits                 PDR        a word lost, repeated, changed
    fifo-2, fifo-8   4 and 10 such words               PDR        the same
    input-buffer     RAMs of 4 and 2 beats             PDR        a beat lost, changed; no flag
    packet-buffer    the same, with packets            PDR        the same
    gearbox-blocks   N = 4, Nc = 2, prefix 1           PDR        a beat or an end of frame lost
    gearbox-chips    the same, I and Q of 2 bits       induction  a beat lost, repeated, changed
    wide-gearbox-*   N = 16, Nc = 1, width 4           the same   the same
    registers        the AXI4-Lite slave of DA-CG      PDR        a request lost, an answer twice
    cast-*           10 pairs of formats, to 37 bits   induction  a similar mode; wrapping
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from amaranth import Value

from scfde.fixedpoint.formats import Formats, Rounding
from scfde.flow.builds import elaborate
from scfde.model.errors import unknown
from scfde.model.settings import Settings
from scfde.rtl.axi.buffer import SLACK, InputBuffer
from scfde.rtl.axi.lite import RegisterFile
from scfde.rtl.axi.registers import register_map
from scfde.rtl.streams import Fifo, SkidBuffer
from scfde.tb.formal.casts import cast_proof
from scfde.tb.formal.gearbox import NARROW, WIDE, gearbox_proof
from scfde.tb.formal.sby import Problem, Proof, Verdict, prove

WORD_FAULTS = ("lose", "repeat", "change")
ANSWER_CLOCKS = 16


def prove_all(names: Iterable[str] | None = None) -> list[Verdict]:
    """Run the proofs with these names, or all of `PROOFS`."""
    chosen = list(PROOFS if names is None else names)
    for name in chosen:
        if name not in PROOFS:
            raise unknown("proof", name, PROOFS)
    return [prove(name, PROOFS[name]()) for name in chosen]


def _buffer(buffer: Any, capacity: int, latency: int, guaranteed: int) -> Proof:
    width = len(Value.cast(buffer.i.payload))
    macros = {"WIDTH": width, "CAPACITY": capacity, "LATENCY": latency, "GUARANTEED": guaranteed}
    problem = Problem(elaborate(buffer, "dut"), ("stream.sv",), macros)
    depth = 2 * (capacity + latency) + 4
    return Proof(problem, f"{capacity} words of {width} bits", depth, problem.planted(WORD_FAULTS))


def _fifo(depth: int) -> Proof:
    return _buffer(Fifo(2, depth), depth + 2, Fifo.latency, depth)


def _input_buffer(packets: bool) -> Proof:
    depths = [4, 2]
    design, room = elaborate(InputBuffer(1, depths, packets), "dut"), sum(depths)
    macros = {"WIDTH": 2, "PACKETS": int(packets), "ROOM": room, "GUARANTEED": room + 1 - SLACK}
    problem = Problem(design, ("buffer.sv",), macros | {"LAG": InputBuffer.lag})
    faults = problem.planted(("lose", "change", "hide"))
    return Proof(problem, f"RAMs of {depths[0]} and {depths[1]} beats", 4 * room, faults)


def _registers() -> Proof:
    settings = Settings(algorithm="da-cg")
    design = elaborate(RegisterFile(register_map(settings, Formats.default("da-cg"))), "dut")
    free = (n for n, port in design.ports.items() if not port.output and n not in ("clk", "rst"))
    ports = "".join(f", .{name}(anything)" for name in free if not name.startswith("axi_"))
    problem = Problem(design, ("lite.sv",), {"LIMIT": ANSWER_CLOCKS, "PORTS": ports})
    instance = f"the map of DA-CG, answers within {ANSWER_CLOCKS} clocks"
    return Proof(problem, instance, ANSWER_CLOCKS + 6, problem.planted(("lose", "repeat")))


PROOFS: dict[str, Callable[[], Proof]] = {
    "skid-buffer": lambda: _buffer(SkidBuffer(2), 2, 1, 2),
    "fifo-2": partial(_fifo, 2),
    "fifo-8": partial(_fifo, 8),
    "input-buffer": partial(_input_buffer, packets=False),
    "packet-buffer": partial(_input_buffer, packets=True),
    "gearbox-blocks": partial(gearbox_proof, NARROW, data=False),
    "gearbox-chips": partial(gearbox_proof, NARROW, data=True),
    "wide-gearbox-blocks": partial(gearbox_proof, WIDE, data=False),
    "wide-gearbox-chips": partial(gearbox_proof, WIDE, data=True),
    "registers": _registers,
    **{f"cast-{mode}": partial(cast_proof, mode) for mode in Rounding},
}
