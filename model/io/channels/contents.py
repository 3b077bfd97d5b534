"""Which of a file's arrays holds the gains, and which others belong to them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.io.channels import units
from scfde.model.io.channels.measurement import RefusalError
from scfde.model.io.channels.names import GAINS, SPECTRUM, Role, numbers_in
from scfde.model.io.channels.reading import Array, FileReading, is_whole, listed, matches

ELEMENT = re.compile(r"[({]\d+[)}]")  # of an array of structs or cells


class Contents:
    """The arrays of a file, or of one element of its cells, as the layouts ask for them."""

    def __init__(self, reading: FileReading, arrays: list[Array], gains: Array | None = None):
        self.reading, self._chosen = reading, gains
        self.arrays = [array for array in arrays if array.role != Role.SKIPPED]
        for array in self.arrays:
            array.role = _checked_role(array)

    def pairs(self, gains: str, delays: str) -> list[tuple[Array, Array]]:
        """Each variable whose name ends in `gains`, with its namesake that ends in `delays`."""
        held = {a.alias.lower(): a for a in self.arrays if not a.columns}
        ending = re.compile(rf"(?<![a-z]){gains}(?=(\{{\d+\}})*$)")
        found = [(a, held.get(ending.sub(delays, n))) for n, a in held.items() if ending.search(n)]
        wanted = self.reading.settings.channel_variable
        pairs = [(a, b) for a, b in found if b and (not wanted or _is_called(wanted, a))]
        if pairs:
            self.reading.heeded.add("variable")
        return pairs

    @cached_property
    def choice(self) -> list[Array]:
        """The array of gains or of their real parts, or the elements of one such variable."""
        if self._chosen:
            return [self._chosen]
        reading, numeric = self.reading, [a for a in self.arrays if not a.is_text]
        if (wanted := reading.settings.channel_variable) and "variable" not in reading.heeded:
            reading.heeded.add("variable")
            found = [a for a in numeric if a.name == wanted]
            found = found or [a for a in numeric if a.name and _is_called(wanted, a)]
            if not found:
                problem = f"nothing is named {wanted!r} among {listed(numeric)}"
                raise RefusalError(problem, "correct --channel-variable")
            found = [a for a in found if a.role not in (Role.IMAGINARY, Role.PHASE)] or found
        else:
            found = _named_as_gains([a for a in numeric if a.size > 1 or a.columns] or numeric)
        if len({ELEMENT.sub("", array.name) for array in found}) != 1:
            raise self._no_choice(found or numeric)
        return found

    def _no_choice(self, arrays: list[Array]) -> RefusalError:
        distinct = list({ELEMENT.sub("", a.name): a for a in arrays}.items())
        shown = listed(f"{a} ({a.extent})" for _, a in distinct)
        free = [(name, a) for name, a in distinct if a.role in (*GAINS, Role.UNKNOWN)]
        names = [array.typed if array.columns else name for name, array in free if array.size > 1]
        remedy = f"choose with {self.reading.hint('variable', *names[:6])}" if names else "add them"
        if arrays and arrays[0].columns:
            remedy += ", or name the columns in order, as in --channel-columns re,im or h"
        return RefusalError(f"no one name says where the gains are among {shown}", remedy)

    def elements(self) -> Iterator["Contents"]:
        """For each array of the `choice`, what lies in the same element or outside all."""
        by_element = defaultdict(list)
        for array in self.arrays:
            by_element[_element(array)].append(array)
        for gains in self.choice:
            yield Contents(self.reading, by_element[_element(gains)] + by_element[""], gains)

    @property
    def array(self) -> Array:
        """The array of gains, or of their real parts."""
        return self.choice[0]

    def others(self, *roles: Role) -> list[Array]:
        """The other arrays in these roles, but for those in a struct with gains of its own."""
        ours = self.array
        rivals = {_owner(a) for a in self.arrays if a.role in GAINS} - {"", _owner(ours)}
        found = [a for a in self.arrays if a.role in roles and a is not ours]
        return [array for array in found if _owner(array) not in rivals]

    def only(self, role: Role) -> Array | None:
        """The array in this role that has a value for each gain, or for each along one axis."""
        ours = self.array
        found = [a for a in self.others(role) if a.size > 1 or a.columns or ours.size == 1]
        found = [a for a in found if not a.is_text]
        if "sparameter" in ours.meaning.words and role != Role.FREQUENCY:
            found = [a for a in found if numbers_in(a.name) in (numbers_in(ours.name), ())]
        found = [a for a in found if a.size in (ours.size, *ours.shape)] or found
        found = [a for a in found if _owner(a) == _owner(ours)] or found
        if len(found) > 1:
            skips = [",".join(f"{a.typed}=skip" for a in found if a is not b) for b in found[:4]]
            problem = f"any of {listed(found)} could be the {role.name.lower()} of {ours}"
            raise RefusalError(problem, f"give {self.reading.hint('columns', *skips)}")
        return found[0] if found else None

    @cached_property
    def axis(self) -> Array | None:
        """The delays of the gains, or their frequencies."""
        if not self.array.meaning.words & SPECTRUM:
            return self.only(Role.DELAY) or self.only(Role.TIME) or self.only(Role.FREQUENCY)
        if frequencies := self.only(Role.FREQUENCY):
            return frequencies
        raise RefusalError(
            f"{self.array} is a frequency response without its frequencies",
            f"add them as frequency_hz or, if it is taps, give {self.array.renaming('h')}",
        )

    @cached_property
    def gains(self) -> Complex:
        """Complex gains from real and imaginary parts, from magnitude and phase, or as given."""
        reading, array, imaginary = self.reading, self.array, self.only(Role.IMAGINARY)
        if array.role == Role.REAL and imaginary:
            reading.facts["gains"] = f"gains from {array} and {imaginary}"
            parts = units.real(array), self._like_gains(imaginary)
            return np.asarray(parts[0] + 1j * parts[1])
        is_complex = array.values.imag.any()
        if array.role == Role.REAL or (imaginary and not is_complex):
            raise self._half_a_pair(imaginary or array)
        gains = units.amplitudes(array)
        if is_complex or not (phase := self.only(Role.PHASE)):
            return gains
        reading.is_profile = False
        return np.asarray(gains * np.exp(1j * self._like_gains(phase)))

    def _like_gains(self, array: Array) -> Complex:
        """Phases or imaginary parts, in the shape of the gains."""
        read = units.radians if array.role == Role.PHASE else units.real
        values, shape = read(array), self.array.shape
        if values.squeeze().shape != tuple(length for length in shape if length > 1):
            raise RefusalError(f"{array} does not fit {self.array}", "give one for each")
        return np.asarray(values.reshape(shape), np.complex128)

    def _half_a_pair(self, part: Array) -> RefusalError:
        alike = [a for a in self.arrays if a.size == part.size and a is not part]
        remedy = "add the other"
        if other := next((a.typed for a in alike if a.role in (*GAINS, Role.UNKNOWN)), None):
            orders = (f"{other}=re,{part.typed}=im", f"{part.typed}=re,{other}=im")
            remedy = f"give {self.reading.hint('columns', *orders, f'{part.typed}=skip')}"
        return RefusalError(f"{part} is only one part of complex gains", remedy)


def _named_as_gains(arrays: list[Array]) -> list[Array]:
    """The arrays that could be the gains. A name such as `h` goes before one such as `power`."""
    named = [array for array in arrays if array.role in GAINS]
    if transmission := [a for a in named if re.search(r"(?i)(?<![a-z\d])s21(?!\d)", a.alias)]:
        return transmission
    if responses := [array for array in named if array.role in (Role.RESPONSE, Role.REAL)]:
        return responses
    unknown = [array for array in arrays if array.role == Role.UNKNOWN]
    if named:  # A column of received powers must not win over the mass of the file.
        return named + [a for a in unknown if all(a.size > other.size for other in named)]
    if any(array.columns for array in arrays):
        return [array for array in unknown if array.load().imag.any()]
    return unknown or arrays


def _checked_role(array: Array) -> Role:
    """The role that the name gives, or another if the numbers cannot be what it says."""
    role = array.role
    if array.is_text:
        return role if role == Role.GROUP else Role.UNKNOWN
    if role in (Role.RATE, Role.PERIOD, Role.FREQUENCY):
        is_constant = array.is_vector and not np.ptp(array.values.real)
        if is_constant == (role == Role.FREQUENCY):  # a carrier, or a rate that varies
            return Role.TIME if role == Role.PERIOD else Role.DIAGNOSTIC
    elif role in (Role.GROUP, Role.TAP, Role.COUNTER) and len(array.columns) > 1:
        may_be_parts = role == Role.GROUP and len(array.columns) == 2  # as CH1 and CH2 are
        return Role.UNKNOWN if may_be_parts else Role.RESPONSE
    elif role in (Role.GROUP, Role.TAP) and array.meaning.words <= {"channel", "tap", "samples"}:
        return role if array.is_vector and is_whole(array.values) else Role.RESPONSE
    return role


def _owner(array: Array) -> str:
    return "" if array.columns else array.name.rpartition(".")[0]


def _element(array: Array) -> str:
    return ",".join(index[1:-1] for index in ELEMENT.findall(array.name))


def _is_called(wanted: str, array: Array) -> bool:
    """`runs.h` and `h` mean `runs(2).h` too, and `CIR` the columns from `CIR0` on."""
    whole = ELEMENT.sub("", array.name)
    names = (array.name, whole, whole.rpartition(".")[2], array.name.rstrip("0123456789"))
    return any(matches(wanted, name) for name in names)
