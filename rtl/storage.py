# amaranth: UnusedElaboratable=no
"""RAMs, a table in block RAM, and a tally of the resources that a design asks for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import memory, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

LUT_RAM_DEPTH = 16
BLOCK_RAM_SHAPES = ((36, 512), (18, 1024), (9, 2048), (4, 4096), (2, 8192), (1, 16384))
MAX_LUT_ROM_DEPTH, MAX_LUT_ROM_BITS = 128, 2048


def ram(shape: Any, depth: int, init: Sequence[int] = ()) -> Memory:
    """A RAM that promises never to use a word read while it is written.

    The promise (`no_rw_check`) spares the bypass logic that synthesis would put behind it.
    """
    style = "block" if depth > LUT_RAM_DEPTH else "distributed"
    return Memory(shape=shape, depth=depth, init=init, attrs={"no_rw_check": 1, "ram_style": style})


def read_clocks(depth: int) -> int:
    """From an address to its word. Block RAM is slow, so it gets a register behind it."""
    return 2 if depth > LUT_RAM_DEPTH else 1


@dataclass(frozen=True)
class Usage:
    """What a design asks for, before synthesis. `products` holds each multiplier's two widths."""

    flip_flops: int = 0
    adder_bits: int = 0
    mux_bits: int = 0
    rom_bits: int = 0
    lut_ram_columns: int = 0
    block_rams: int = 0
    products: tuple[tuple[int, int], ...] = ()

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*(getattr(self, name) + getattr(other, name) for name in _FIELDS))

    @classmethod
    def of_ram(cls, width: int, depth: int) -> "Usage":
        """A RAM made by `ram`, with one registered read port."""
        if depth <= LUT_RAM_DEPTH:
            return cls(flip_flops=width, lut_ram_columns=width)
        return cls(block_rams=min(-(-width // w) * -(-depth // d) for w, d in BLOCK_RAM_SHAPES))

    @classmethod
    def of_rom(cls, width: int, depth: int) -> "Usage":
        """A table with a registered read port."""
        if depth <= MAX_LUT_ROM_DEPTH or width * depth <= MAX_LUT_ROM_BITS:
            return cls(flip_flops=width, rom_bits=width * depth)
        return cls.of_ram(width, depth)


_FIELDS = [field.name for field in fields(Usage)]


class RamTable(wiring.Component):
    """Gives the `word` at `address` after `latency` clocks; `write` stores `value` at `target`.

    A word that is read while it is written is undefined, which saves a bypass around the RAM.
    """

    latency = 2

    def __init__(self, width: int, depth: int, init: Iterable[int] = ()) -> None:
        self.memory = memory.Memory(
            shape=width, depth=depth, init=init, attrs={"no_rw_check": 1, "ram_style": "block"}
        )
        super().__init__(
            {
                "address": In(range(depth)),
                "word": Out(width),
                "write": In(1),
                "target": In(range(depth)),
                "value": In(width),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.memory = self.memory
        reader, writer = self.memory.read_port(), self.memory.write_port()
        held = Signal.like(self.word, reset_less=True)
        m.d.sync += held.eq(reader.data)
        m.d.comb += [
            reader.addr.eq(self.address),
            self.word.eq(held),
            writer.en.eq(self.write),
            writer.addr.eq(self.target),
            writer.data.eq(self.value),
        ]
        return m
