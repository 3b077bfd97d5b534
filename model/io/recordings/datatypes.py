"""SigMF's names for complex datatypes, which serve for raw I/Q too."""

from typing import Any

import numpy as np

from scfde.model.errors import unknown

DATATYPES = (
    *(
        f"c{n}_{order}"
        for n in ("f32", "f64", "i16", "i32", "u16", "u32")
        for order in ("le", "be")
    ),
    "ci8",
    "cu8",
)
# What GNU Radio, UHD, rtl_sdr and inspectrum call them.
ALIASES = {
    **dict.fromkeys(("cfile", "fc32", "complex64", "complex"), "cf32_le"),
    **dict.fromkeys(("fc64", "complex128"), "cf64_le"),
    **dict.fromkeys(("cs32", "sc32"), "ci32_le"),
    **dict.fromkeys(("cs16", "sc16"), "ci16_le"),
    **dict.fromkeys(("cs8", "sc8", "ci8_le", "ci8_be"), "ci8"),
    **dict.fromkeys(("cu8_le", "cu8_be"), "cu8"),
    **{name.removesuffix("_le"): name for name in DATATYPES},
    **{name: name for name in DATATYPES},
}
# Suffixes that say "raw" and no more. GNU Radio's file sink writes cf32_le.
UNTYPED_SUFFIXES = ("", ".bin", ".dat", ".iq", ".raw")


def canonical(datatype: str) -> str:
    """The SigMF name of a datatype."""
    if datatype.lower() not in ALIASES:
        raise unknown("datatype", datatype, DATATYPES)
    return ALIASES[datatype.lower()]


def raw_datatype(suffix: str) -> str | None:
    """The datatype that a file's suffix implies, if it is one of raw I/Q."""
    return "cf32_le" if suffix.lower() in UNTYPED_SUFFIXES else ALIASES.get(suffix[1:].lower())


def component(datatype: str) -> np.dtype[Any]:
    """The type of I, and of Q."""
    name, _, order = canonical(datatype).partition("_")
    return np.dtype(f"{'>' if order == 'be' else '<'}{name[1]}{int(name[2:]) // 8}")
