"""Pinned facts on disk, and the rules by which a present fact keeps a released one."""

import json
import math
from pathlib import Path

HERE = Path(__file__).parent
# Lists under these keys may gain items anywhere, as long as the old ones keep their order.
GROWING = ("names", "fields", "choices")


def save(topic, facts):
    """Write a mapping of facts, one a line."""
    lines = [f"{key}: {json.dumps(fact, ensure_ascii=False)}\n" for key, fact in facts.items()]
    (HERE / "pinned" / f"{topic}.txt").write_text("".join(lines), encoding="utf-8")


def load(topic):
    """Read what `save` wrote."""
    lines = (HERE / "pinned" / f"{topic}.txt").read_text(encoding="utf-8").splitlines()
    return {key: json.loads(fact) for key, fact in (line.split(": ", 1) for line in lines)}


def check(released, present):
    """Fail with a line for each released fact that is not kept."""
    __tracebackhide__ = True
    assert released, "nothing is pinned"
    if broken := list(_breaks(released, json.loads(json.dumps(present)), ())):
        raise AssertionError("\n".join(["The release is not kept:", *broken]))


def _breaks(old, new, where):
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key in new:
                yield from _breaks(old[key], new[key], (*where, key))
            else:
                yield f"{' / '.join((*where, key))} is gone"
    elif _are_rows(old) and _are_rows(new) and len(old) == len(new):
        for index, rows in enumerate(zip(old, new, strict=True)):
            yield from _breaks(*rows, (*where, str(index)))
    elif not _keeps(where[-1], old, new):
        yield f"{' / '.join(where)} was {old!r} and is {new!r}"


def _are_rows(value):
    return isinstance(value, list) and all(isinstance(row, dict) for row in value)


def _keeps(key, old, new):
    if isinstance(old, list) and isinstance(new, list):
        if key == "parameters":
            return _takes_the_same_calls(old, new)
        if key in GROWING:
            return [item for item in new if item in old] == old
        if key == "needs":
            return set(new) <= set(old)
        return len(old) == len(new) and all(map(_keeps, [""] * len(old), old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-9)
    return old == new


def _takes_the_same_calls(old, new):
    """Both are lists of parameters as Python writes them, such as ["a", "*", "b=1", "**"]."""
    was, now = _parsed(old), _parsed(new)
    for name, (position, by_name, default) in was.items():
        if name not in now:
            return False
        new_position, new_by_name, new_default = now[name]
        if position not in (None, new_position) or by_name > new_by_name:
            return False
        if default != new_default and default and not (default == "..." and new_default):
            return False
    return all(name in was or name[0] == "*" or now[name][2] for name in now)


def _parsed(parameters):
    parsed, positional = {}, True
    named_from = parameters.index("/") if "/" in parameters else 0
    for index, text in enumerate(text for text in parameters if text != "/"):
        name, _, default = text.partition("=")
        positional &= name not in ("*", "**")
        if name != "*":
            parsed[name] = (index if positional else None, index >= named_from, default)
        positional &= name != "*args"
    return parsed
