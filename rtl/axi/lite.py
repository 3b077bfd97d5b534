# amaranth: UnusedElaboratable=no
"""An AXI4-Lite slave for any register map. It never waits for the logic behind it."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.rtl.axi.description import (
    ADDRESS_BITS,
    WORD_BITS,
    Access,
    Field,
    Register,
    RegisterMap,
)

OKAY, SLVERR, DECERR = 0b00, 0b10, 0b11

LITE_MEMBERS = {
    "awaddr": In(ADDRESS_BITS),
    "awvalid": In(1),
    "awready": Out(1),
    "wdata": In(WORD_BITS),
    "wstrb": In(WORD_BITS // 8),
    "wvalid": In(1),
    "wready": Out(1),
    "bresp": Out(2),
    "bvalid": Out(1),
    "bready": In(1),
    "araddr": In(ADDRESS_BITS),
    "arvalid": In(1),
    "arready": Out(1),
    "rdata": Out(WORD_BITS),
    "rresp": Out(2),
    "rvalid": Out(1),
    "rready": In(1),
}

# The clocks of a transaction. The word is fetched even for a write, to merge bytes into it, and
# a write is answered only after a command has had the time to act.
DECODE, FETCH, MERGE, CHECK, VALIDATE, COMMIT = range(6)
ANSWER = COMMIT + 4


class RegisterFile(wiring.Component):
    """The bus on `axi`, and a member for each register that is not constant, in lower case.

    A setting is an output and a status an input. A command is a stream that is valid for one
    clock; it is refused unless `ready`, which must then stay high until it is used.

    A write merges the bytes that it strobes into a setting. A command keeps no bytes to merge with,
    so it acts only if all its bytes are strobed. With some it is refused, and with none ignored.

    One transaction runs at a time. The `latency` is that of a read, and a write takes longer.
    """

    latency = MERGE + 3

    def __init__(self, registers: RegisterMap) -> None:
        self.registers = registers
        members = {r.name.lower(): _member(r) for r in registers if r.access != Access.CONSTANT}
        super().__init__({"axi": Out(wiring.Signature(LITE_MEMBERS)), **members})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        axi = self.axi
        step = Signal(ANSWER + 1)
        busy = Signal()
        writing = Signal()
        read_done, write_done = step[MERGE] & ~writing, step[ANSWER]

        has_aw, awaddr = _hold(m, axi, "aw", axi.awaddr[2:], write_done)
        has_w, written = _hold(m, axi, "w", Cat(axi.wdata, axi.wstrb), write_done)
        has_ar, araddr = _hold(m, axi, "ar", axi.araddr[2:], read_done)

        # A write that has just been answered cannot be followed at once, so reads get their turn.
        write, read = has_aw & has_w & ~axi.bvalid, has_ar & ~axi.rvalid
        index = Signal(ADDRESS_BITS - 2)
        m.d.sync += step.eq(Cat(~busy & (write | read), step))
        with m.If(~busy):
            m.d.sync += [busy.eq(write | read), writing.eq(write)]
            m.d.sync += index.eq(Mux(write, awaddr, araddr))

        chosen = {r: Signal(name=f"at_{r.name.lower()}") for r in self.registers}
        mapped = Signal()
        word = Signal(WORD_BITS)
        merged = Signal(WORD_BITS)
        m.d.sync += [at.eq(index == r.address // 4) for r, at in chosen.items()]
        m.d.sync += [
            mapped.eq(Cat(*chosen.values()).any()),
            word.eq(_any([Mux(at, self._word(r), 0) for r, at in chosen.items()])),
        ]
        for n, strobe in enumerate(written[WORD_BITS:]):
            byte = Mux(strobe, written.word_select(n, 8), word.word_select(n, 8))
            with m.If(step[MERGE]):
                m.d.sync += merged.word_select(n, 8).eq(byte)
        accepted = self._write(m, chosen, merged, written[WORD_BITS:], step)

        with m.If(axi.rready):
            m.d.sync += axi.rvalid.eq(0)
        with m.If(axi.bready):
            m.d.sync += axi.bvalid.eq(0)
        with m.If(read_done):
            m.d.sync += [axi.rdata.eq(word), axi.rresp.eq(Mux(mapped, OKAY, DECERR))]
            m.d.sync += [axi.rvalid.eq(1), busy.eq(0), step.eq(0)]
        with m.If(write_done):
            m.d.sync += axi.bresp.eq(Mux(mapped, Mux(accepted, OKAY, SLVERR), DECERR))
            m.d.sync += [axi.bvalid.eq(1), busy.eq(0)]
        return m

    def _word(self, register: Register) -> Value:
        """What a read gives."""
        if register.access in (Access.CONSTANT, Access.COMMAND):
            return Const(register.reset, WORD_BITS)
        port = getattr(self, register.name.lower())
        return _any([_widen(_part(register, port, f), f) << f.offset for f in register.fields])

    def _write(
        self, m: Module, chosen: dict[Register, Signal], word: Signal, wstrb: Value, step: Signal
    ) -> Signal:
        """Give `word` to the chosen register if it is a value of its; say whether it was."""
        answers = []
        for register in filter(lambda r: r.writable, self.registers):
            name = register.name.lower()
            port = getattr(self, name)
            legal, strobe = Signal(name=f"{name}_legal"), Signal(name=f"{name}_strobe")
            allowed = step[VALIDATE] & chosen[register] & legal
            if register.access == Access.COMMAND:
                whole, ignored = Signal(name=f"{name}_whole"), Signal(name=f"{name}_ignored")
                strobed = Cat(wstrb[n] for n in _bytes_of(register))
                m.d.sync += [whole.eq(strobed.all()), ignored.eq(allowed & ~strobed.any())]
                answers.append(ignored)
                allowed &= whole & port.ready
                m.d.sync += port.valid.eq(strobe)
                port = port.payload
            m.d.sync += [legal.eq(_legal(register, word)), strobe.eq(allowed)]
            with m.If(strobe):
                for field in register.fields:
                    m.d.sync += _part(register, port, field).eq(_bits(word, field))
            answers.append(strobe)
        accepted = Signal()
        with m.If(step[COMMIT]):
            m.d.sync += accepted.eq(Cat(*answers).any())
        return accepted


def _member(register: Register) -> Any:
    shapes = {field.name.lower(): Shape.cast(field.values) for field in register.fields}
    resets = {field.name.lower(): field.reset for field in register.fields}
    shape = shapes["value"] if register.plain else data.StructLayout(shapes)
    if register.access == Access.COMMAND:
        return Out(stream.Signature(shape))
    flow = Out if register.access == Access.SETTING else In
    return flow(shape, init=resets["value"] if register.plain else resets)


def _hold(m: Module, axi: Any, channel: str, payload: Value, done: Value) -> tuple[Signal, Signal]:
    """Take one transfer from a request channel and keep it until `done`."""
    valid, ready = getattr(axi, f"{channel}valid"), getattr(axi, f"{channel}ready")
    full, held = Signal(name=f"has_{channel}"), Signal(len(payload), name=f"held_{channel}")
    filled = (full & ~done) | (valid & ready)
    m.d.sync += [full.eq(filled), ready.eq(~filled)]
    with m.If(valid & ready):
        m.d.sync += held.eq(payload)
    return full, held


def _part(register: Register, port: Any, field: Field) -> Any:
    return port if register.plain else port[field.name.lower()]


def _bits(word: Value, field: Field) -> Value:
    """The bits of `word` that a field stores."""
    bits = word[field.offset :][: Shape.cast(field.values).width]
    return bits.as_signed() if field.signed else bits


def _bytes_of(register: Register) -> list[int]:
    """The bytes of the word that hold a register's stored bits."""
    spans = ((f.offset, max(Shape.cast(f.values).width, 1)) for f in register.fields)
    return sorted({bit // 8 for offset, width in spans for bit in range(offset, offset + width)})


def _widen(value: Value, field: Field) -> Value:
    """A stored value, extended to its field's width."""
    fill = value[-1] if field.signed else Const(0, 1)
    return Cat(value, fill.replicate(field.width - len(value)))


def _legal(register: Register, word: Value) -> Value:
    """Whether each field of `word` is in range and no other bit is set."""
    used = sum(field.mask for field in register.fields)
    checks = [~word[n] for n in range(WORD_BITS) if not used >> n & 1]
    for field in register.fields:
        value = _bits(word, field)
        checks.append(word[field.offset :][: field.width] == _widen(value, field))
        lowest = -(1 << len(value) - 1) if field.signed else 0
        if field.values.start > lowest:
            checks.append(value >= field.values.start)
        if field.values.stop < lowest + (1 << len(value)):
            checks.append(value < field.values.stop)
    return Cat(*checks).all()


def _any(words: list[Value]) -> Value:
    """The bitwise or of `words`, as a balanced tree."""
    half = len(words) // 2
    return _any(words[:half]) | _any(words[half:]) if half else words[0]
