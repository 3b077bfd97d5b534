"""The types of a register map: a `RegisterMap` has `Register`s, and those have `Field`s.

The benches describe the payloads of streams with the same `Field`.

>>> flag = Field("IDLE", range(2), offset=3, width=1)
>>> Register("STATUS", 0x24, Access.STATUS, "The present state.", (flag,)).encode(IDLE=1)
8
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

from scfde.model.errors import unknown

WORD_BITS = 32
ADDRESS_BITS = 12


class Access(Enum):
    """Who gives a register its value."""

    CONSTANT = "constant"
    STATUS = "read-only"
    SETTING = "read-write"
    COMMAND = "write-only"


@dataclass(frozen=True)
class Field:
    """`width` bits from `offset` up, holding a number in `values`; signed if that goes below 0."""

    name: str
    values: range
    offset: int = 0
    width: int = WORD_BITS
    reset: int = 0
    doc: str = ""
    choices: tuple[str, ...] = ()  # names of the values 0, 1, …

    @property
    def mask(self) -> int:
        """The field's bits in the word."""
        return ((1 << self.width) - 1) << self.offset

    @property
    def signed(self) -> bool:
        """Whether the bits are two's complement."""
        return self.values.start < 0

    def encode(self, value: int) -> int:
        """`value` at its place in the word."""
        return (value << self.offset) & self.mask

    def decode(self, word: int) -> int:
        """The field's value in `word`."""
        value = (word & self.mask) >> self.offset
        return value - (1 << self.width) if self.signed and value >> (self.width - 1) else value


@dataclass(frozen=True)
class Register:
    """One word at a byte address. A register that is a single number has one field, VALUE."""

    name: str
    address: int
    access: Access
    doc: str
    fields: tuple[Field, ...]

    @property
    def writable(self) -> bool:
        """Whether the bus may write it."""
        return self.access in (Access.SETTING, Access.COMMAND)

    @property
    def plain(self) -> bool:
        """Whether it is a single number."""
        return self.fields[0].name == "VALUE"

    @property
    def reset(self) -> int:
        """The word after a reset."""
        return sum(field.encode(field.reset) for field in self.fields)

    @property
    def bounds(self) -> tuple[int, int]:
        """The numbers that it holds with every field at its least, and at its most."""
        least, most = (sum(f.values[end] << f.offset for f in self.fields) for end in (0, -1))
        return least, most

    def __getitem__(self, name: str) -> Field:
        return {field.name: field for field in self.fields}[name]

    def encode(self, **values: int) -> int:
        """The word with these fields set, and the others zero."""
        return sum(self[name].encode(value) for name, value in values.items())


@dataclass(frozen=True)
class RegisterMap:
    """Registers in the order of their addresses."""

    registers: tuple[Register, ...]

    def __iter__(self) -> Iterator[Register]:
        return iter(self.registers)

    def __contains__(self, name: str) -> bool:
        return any(register.name == name for register in self)

    def __getitem__(self, name: str) -> Register:
        for register in self:
            if register.name == name:
                return register
        raise unknown("register", name, (register.name for register in self))
