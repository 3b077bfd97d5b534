"""The errors and the warning that scfde raises on purpose. Each message is one line."""

import difflib
import warnings
from collections.abc import Iterable


class ScfdeError(Exception):
    """Base of the errors whose message names a cause and a remedy."""


class InputError(ScfdeError, ValueError):
    """A setting or a file cannot be used. The command exits with status 2."""


class ToolError(ScfdeError, RuntimeError):
    """A tool or a board is missing or failed. The command exits with status 2."""


class CheckError(ScfdeError):
    """A check ran and failed, such as a mismatch. The command exits with status 1."""


class ScfdeWarning(UserWarning):
    """The work goes on, but the user should know."""


def warn(message: str) -> None:
    """Tell the user of a doubt, and go on."""
    warnings.warn(message, ScfdeWarning, stacklevel=2)


def quantity(count: int, thing: str) -> str:
    """A count with its noun, for messages: "1 error" or "1,200 errors"."""
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    spellings = {each.lower(): each for each in names}
    nearest = [spellings[each] for each in difflib.get_close_matches(name.lower(), spellings, n=1)]
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
    return InputError(f"unknown {kind} {name!r}; {advice}")
