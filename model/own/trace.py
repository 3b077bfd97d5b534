"""From a `Rule` subclass to its graph, by calling its `update` on symbols."""

import difflib
import math
import re
from dataclasses import replace
from typing import Any

from scfde.model.errors import InputError
from scfde.model.own.graph import CASTS, Graph, GraphBuilder, Node, Op
from scfde.model.own.rule import Declared, Rule, caller, declarations, parameter, refuse
from scfde.model.own.source import user_errors
from scfde.model.own.symbols import Symbol

WEIGHTS = ("w", "weight", "weights")
NO_WEIGHTS = "a rule cannot read the weights; it sees only v, e and what it stores itself"


def trace(cls: type[Rule]) -> Graph:
    """The graph of a rule. Whatever is wrong with the class is raised with its file and line."""
    code = cls.update.__code__
    where = f"{code.co_filename}, line {code.co_firstlineno}"
    if cls.__init__ is not Rule.__init__:
        start = getattr(cls.__init__, "__code__", code)
        raise InputError(
            f"{start.co_filename}, line {start.co_firstlineno}: a rule has no __init__; declare "
            "what it keeps with scfde.state, and its constants with scfde.parameter"
        )
    declared = {name: _checked(name, d, where) for name, d in declarations(cls, (float,)).items()}
    # A state has the type of what is assigned to it, which may depend on the state itself.
    states = {name: _starting(name, d) for name, d in declared.items() if d.kind == "state"}
    while True:
        with user_errors(code.co_filename):
            graph = _Tracer(declared, states, where).run(cls)
        widened = {n: _holding(node, graph.nodes[graph.stored[n]]) for n, node in states.items()}
        if widened == states:
            return _without_unused(graph.pruned(), cls)
        states = widened


class _Tracer:
    """One call of `update`."""

    def __init__(self, declared: dict[str, Declared], states: dict[str, Node], where: str):
        self._declared, self._where = declared, where
        self._builder = GraphBuilder()
        self._values = {name: self._symbol(node) for name, node in states.items()}
        for name, each in declared.items():
            if each.kind == "parameter":
                limits = each.least, each.most
                node = Node(Op.PARAMETER, (), name, 1, False, False, *limits, each.where)
                self._values[name] = self._symbol(node)

    def run(self, cls: type[Rule]) -> Graph:
        v = self._symbol(Node(Op.SPECTRUM, is_complex=True, per_tap=True, where=self._where))
        e = self._symbol(Node(Op.ERROR, is_complex=True, where=self._where))
        members: dict[str, Any] = {
            name: property(lambda _, name=name: self._read(name))  # type: ignore[misc]
            for name in self._declared
        }
        members["__getattr__"] = lambda _, name: self._read(name)
        members["__setattr__"] = lambda _, name, value: self._assign(name, v.like(value))
        returned = type(cls.__name__, (cls,), members)().update(v, e)
        pair = returned if isinstance(returned, tuple | list) else ()
        if len(pair) != 2 or not all(isinstance(x, Symbol) for x in pair):
            raise InputError(
                f"{self._where}: `update` must return the direction and the step, both computed "
                "from v, e or the rule's names, as in `return v, self.mu * e`"
            )
        direction, step = map(v.like, pair)
        if step.node.per_tap:
            raise InputError(
                f"{step.node.where}: the step is one number for the whole bin, but this has one "
                "for each tap; put that factor into the direction"
            )
        stored = {n: self._values[n].index for n, d in self._declared.items() if d.kind == "state"}
        outputs = self._direction(direction).index, self._cast("step", step, step.node.where).index
        return Graph(tuple(self._builder.nodes), self._declared, *outputs, stored)

    def _direction(self, x: Symbol) -> Symbol:
        """The weights take the spectrum or a complex signal as it is. All else needs a format."""
        if x.node.op == Op.SPECTRUM or (x.node.op in CASTS and x.node.is_complex):
            return x
        if taken := self._declared.get("direction"):
            raise InputError(
                f"{taken.where}: `direction` is the name of what `update` returns first; "
                "choose another"
            )
        return self._cast("direction", x, x.node.where)

    def _read(self, name: str) -> Symbol:
        if name in WEIGHTS and name not in self._values:
            refuse(NO_WEIGHTS)
        if name not in self._declared:
            if name.startswith("_"):
                raise AttributeError(name)
            self._undeclared(name)
        if name not in self._values:
            refuse(
                f"{name} is read before it is assigned; to keep it from the last update, "
                "declare it with scfde.state"
            )
        return self._values[name]

    def _assign(self, name: str, x: Symbol) -> None:
        if name not in self._declared:
            self._undeclared(name)
        if self._declared[name].kind == "parameter":
            refuse(f"the parameter {name} cannot change; declare it with scfde.state")
        self._values[name] = self._cast(name, x, caller())

    def _undeclared(self, name: str) -> None:
        nearest = difflib.get_close_matches(name, self._declared, n=1)
        advice = f"add `{name} = scfde.signal()` to the class"
        refuse(f"{name} is not declared; {f'did you mean {nearest[0]!r}?' if nearest else advice}")

    def _cast(self, name: str, x: Symbol, where: str) -> Symbol:
        is_quotient = x.node.op == Op.DIVIDE
        op, operands = (Op.QUOTIENT, x.node.operands) if is_quotient else (Op.CAST, (x.index,))
        return Symbol(self._builder, self._builder.apply(op, *operands, name=name, where=where))

    def _symbol(self, node: Node) -> Symbol:
        return Symbol(self._builder, self._builder.put(node))


def _checked(name: str, declared: Declared, where: str) -> Declared:
    if not declared.where:  # a bare number
        declared = replace(parameter(declared.value), where=where)
    try:
        if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise InputError(
                f"{name} goes into options, files and Verilog; spell it in a to z, digits and _"
            )
        if declared.kind == "parameter":
            declared.checked(name, declared.value)
    except InputError as error:
        raise InputError(f"{declared.where}: {error}") from None
    return declared


def _starting(name: str, declared: Declared) -> Node:
    start = declared.value
    low = -math.inf if start.imag or start.real < 0 else 0
    return Node(Op.STATE, (), name, start, bool(start.imag), low=low, where=declared.where)


def _holding(state: Node, assigned: Node) -> Node:
    return replace(
        state,
        is_complex=state.is_complex or assigned.is_complex,
        per_tap=state.per_tap or assigned.per_tap,
        low=min(state.low, assigned.low),
    )


def _without_unused(graph: Graph, cls: type[Rule]) -> Graph:
    """A subclass may do without what it inherits, but an unused name of its own is a slip."""
    used = {n.name for n in graph.nodes if n.op in (Op.PARAMETER, *CASTS)}
    for name, declared in graph.declared.items():
        is_read = any(n.op == Op.STATE and n.name == name for n in graph.nodes)
        if name not in used and name in WEIGHTS:
            raise InputError(f"{declared.where}: {NO_WEIGHTS}")
        if name not in used and (is_read or name in vars(cls)):
            verb = "uses" if declared.kind == "parameter" else "assigns to"
            raise InputError(f"{declared.where}: `update` never {verb} self.{name}")
    declared_and_used = {name: each for name, each in graph.declared.items() if name in used}
    stored = {name: index for name, index in graph.stored.items() if name in used}
    return replace(graph, declared=declared_and_used, stored=stored)
