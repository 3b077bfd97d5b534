"""Removing the temporaries that Yosys puts between any two operators.

Verilog sizes an expression by its surroundings, so an expression moves only where that cannot
change it: to a whole assignment of its own width, or as one bit among other single bits.
"""

import itertools
import re
from collections import Counter

from scfde.flow.builds.verilog.modules import NAME, Module, Statement, replaced

MAX_INLINED = 60  # characters
MAX_LOOP_ROUNDS = 4096  # Quartus refuses a loop of over 5,000.
_ALIAS = re.compile(r"\\?_[a-z]|[^.]*__[^.]*$")
_TEMPORARY = re.compile(r"\\\$\d+ ")
_ASSIGN = re.compile(rf"  assign ({NAME}) = (.*);")
_REGISTER = re.compile(rf"  (always @\(\w+ (?:{NAME})\))\n    ({NAME}) <= ({NAME});")
WAKING = "  always @* begin\n    if (wake_up_) begin end\n"
_OPERAND = rf"(?:(?:{NAME})(?:\[[\d:]+\])?|\d+'s?[hd]\w+|\{{[^{{}}]*\}})"
_BITWISE = re.compile(rf"~ {_OPERAND}|{_OPERAND} (?:[&|^]|\? {_OPERAND} :) {_OPERAND}")
_REPEATED = re.compile(r"(?<=[{,] )(\w+(?:\[\d+\])?)(?:, \1){2,}(?=,| \})")
_CLEARED = re.compile(
    rf"  initial begin\n    ({NAME})\[0\] = (\d+'[dh]0+);\n(?:    \1\[\d+\] = \2;\n)+  end"
)
_TEST = re.compile(rf"[!&|] {_OPERAND}|{_OPERAND} (?:[=!]=|[<>]=?) {_OPERAND}")


def simplify(module: Module) -> None:
    """Fold each temporary that is read once into its reader, where that is safe."""
    _drop_aliases(module)
    _merge_next_states(module)
    _inline(module)
    if not any(WAKING in statement.text for statement in module.statements):
        module.statements = [s for s in module.statements if "wake_up_" not in s.names]
        module.declarations.pop("wake_up_", None)


def shortened(text: str) -> str:
    """A module's text with replications, one-line branches, and loops that clear memories."""
    text = _REPEATED.sub(lambda run: f"{{{len(run[0].split(', '))}{{{run[1]}}}}}", text)
    text = re.sub(r"^( +)(if .*) begin\n +(.*;)\n\1end$", r"\1\2 \3", text, flags=re.MULTILINE)

    def loop(block: re.Match[str]) -> str:
        words = block[0].count(";")
        bounds = itertools.pairwise([*range(0, words, MAX_LOOP_ROUNDS), words])
        return "\n".join(
            f"  initial for (n_ = {start}; n_ < {stop}; n_ = n_ + 1) {block[1]}[n_] = {block[2]};"
            for start, stop in bounds
        )

    text, loops = _CLEARED.subn(loop, text)
    return text.replace("\n);\n", "\n);\n  integer n_;\n", 1) if loops else text


def _drop_aliases(module: Module) -> None:
    """Amaranth repeats a temporary, or a member of an interface, under each name that it has."""
    uses = Counter(name for statement in module.statements for name in statement.names)
    unread = {
        name
        for name, declaration in module.declarations.items()
        if _ALIAS.match(name) and uses[name] == 1 and not declaration.direction
    }
    assigned = {s: s.written[0] for s in module.statements if _ASSIGN.fullmatch(s.text)}
    module.statements = [s for s in module.statements if assigned.get(s) not in unread]
    for name in unread & set(assigned.values()):
        del module.declarations[name]


def _merge_next_states(module: Module) -> None:
    """Move the block that works out a register's next value under that register's clock."""
    users = Counter(name for statement in module.statements for name in set(statement.names))
    blocks = {
        statement.written[0]: statement
        for statement in module.statements
        if statement.text.startswith(WAKING) and len(statement.written) == 1
    }
    merged, statements = set(), []
    for statement in module.statements:
        found = _REGISTER.fullmatch(statement.text)
        if found and found[3] in blocks and users[found[3]] == 2 and _is_local(module, found[3]):
            event, register, following = found.groups()
            body = blocks[following].text.removeprefix(WAKING)
            body = body.removeprefix(f"    {following} = {register};\n")
            body = re.sub(r"^( +[\\{].*?) = ", r"\1 <= ", body, flags=re.MULTILINE)
            statements.append(
                Statement(f"  {event} begin\n{replaced(body, {following: register})}")
            )
            merged.add(blocks[following])
            del module.declarations[following]
        else:
            statements.append(statement)
    module.statements = [statement for statement in statements if statement not in merged]


def _is_local(module: Module, name: str) -> bool:
    return bool(_TEMPORARY.fullmatch(name)) and not module.declarations[name].direction


def _inline(module: Module) -> None:
    declared, statements = module.declarations, module.statements
    texts = [statement.text for statement in statements]
    sites: dict[str, list[int]] = {}
    for at, statement in enumerate(statements):
        for name in statement.names:
            sites.setdefault(name, []).append(at)
    assigned = {at: found for at, text in enumerate(texts) if (found := _ASSIGN.fullmatch(text))}
    one_bit = {at: found[2] for at, found in assigned.items() if declared[found[1]].width == 1}
    bitwise = {at for at, value in one_bit.items() if _BITWISE.fullmatch(value)}
    logical = bitwise | {at for at, value in one_bit.items() if _TEST.fullmatch(value)}
    moved: dict[int, int] = {}

    for at, found in assigned.items():
        name = found[1]
        if not _is_local(module, name) or len(sites[name]) != 2:
            continue
        (reader,) = (site for site in sites[name] if site != at)
        while reader in moved:
            reader = moved[reader]
        value, text = texts[at].partition(" = ")[2].removesuffix(";"), texts[reader]
        value = re.sub(r"^([~!&|-]) ", r"\1", value)
        whole = re.search(rf"(?:^ +|assign )({NAME}) <?= {re.escape(name)};", text, re.MULTILINE)
        if whole and declared[whole[1]].width == declared[name].width:
            new = value
        elif at not in logical or len(value) > MAX_INLINED:
            continue
        elif f"if ({name})" in text:
            new = value
        elif f"= {name} ? " in text or sum(sites[name]) - at in bitwise:
            unary = re.fullmatch(rf"[~!]{_OPERAND}", value) and not re.search(
                rf"[~!] ?{re.escape(name)}", text
            )
            new = value if unary else f"({value})"
        else:
            continue
        texts[reader], texts[at], moved[at] = replaced(text, {name: new}), "", reader
        del declared[name]
    module.statements = [
        statement if text is statement.text else Statement(text)
        for statement, text in zip(statements, texts, strict=True)
        if text
    ]
