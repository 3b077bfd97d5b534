"""The symbols that a rule's `update` is called with. Each operation on them adds to a graph."""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from numbers import Complex
from typing import Any

from scfde.model.own.graph import GraphBuilder, Node, Op
from scfde.model.own.rule import caller, refuse

MAX_OPERATIONS = 2000
MAX_EXPONENT = 8


def _operator(function: Callable[..., "Symbol"], *, reflected: bool = False) -> Any:
    def method(self: "Symbol", *others: object) -> "Symbol":
        operands = [self, *map(self.like, others)]
        return function(*reversed(operands)) if reflected else function(*operands)

    return method


def _refusal(problem: str) -> Any:
    return lambda *_, **__: refuse(problem)


class Symbol:
    """A value of one bin: a number, or a number for each tap. It acts as a NumPy array would."""

    def __init__(self, builder: GraphBuilder, index: int) -> None:
        self.builder, self.index = builder, index
        if index >= MAX_OPERATIONS:
            refuse(f"the rule is past the limit of {MAX_OPERATIONS} operations")

    @property
    def node(self) -> Node:
        """What it is the result of."""
        return self.builder.nodes[self.index]

    @property
    def operand(self) -> "Symbol":
        """The first operand of that."""
        return Symbol(self.builder, self.node.operands[0])

    def like(self, other: Any) -> "Symbol":
        """A symbol or a number, as a symbol of this graph."""
        if isinstance(other, Symbol):
            if other.builder is not self.builder:
                refuse("this value is from an earlier update; keep it in a scfde.state")
            return other
        if not isinstance(other, Complex) or not cmath.isfinite(other):
            refuse(
                f"a rule computes with v, e, its own names and finite numbers, not {other!r:.40}"
            )
        return Symbol(self.builder, self.builder.constant(complex(other), caller()))

    def apply(self, op: Op, *others: "Symbol") -> "Symbol":
        """The result of an operation whose first operand this is."""
        operands = (x.index for x in (self, *others))
        return Symbol(self.builder, self.builder.apply(op, *operands, where=caller()))

    def between(self, low: float, high: float) -> "Symbol":
        """The same, where more is known of its bounds than its operation shows."""
        return Symbol(self.builder, self.builder.put(replace(self.node, low=low, high=high)))

    def __array_ufunc__(self, function: Any, method: str, *given: object, **options: object) -> Any:
        name = function.__name__ if method == "__call__" else f"{function.__name__}.{method}"
        return self._call(name, given, options)

    def __array_function__(self, function: Any, _: object, given: Any, options: Any) -> Any:
        return self._call(function.__name__, given, options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("real", "imag"):
            return self._call(name, [self], {})
        if name not in FUNCTIONS:
            refuse(f"a rule's values have no .{name}; {_OFFERED}")
        return lambda *given, **options: self._call(name, [self, *given], options)

    def _call(self, name: str, given: Any, options: Any) -> "Symbol":
        if name not in FUNCTIONS:
            refuse(f"a rule cannot use {name}; {_OFFERED}")
        function = FUNCTIONS[name]
        if options or len(given) != function.__code__.co_argcount:
            refuse(f"{name} takes no options here, since `update` sees one bin")
        return function(*map(self.like, given))

    def __hash__(self) -> int:
        return self.index


# NumPy's functions on symbols, each in terms of a graph's few operations.


def _multiply(a: Symbol, b: Symbol) -> Symbol:
    for x, y in ((a, b), (b, a)):
        if x.node.op == Op.CONJUGATE and x.node.operands == (y.index,):
            return y.apply(Op.NORM)
    return a.apply(Op.NORM) if a.index == b.index and _is_real(a) else a.apply(Op.MULTIPLY, b)


def _divide(a: Symbol, b: Symbol) -> Symbol:
    if b.node.op == Op.CONSTANT:
        if not b.node.value:
            refuse("this divides by zero")
        return _multiply(a, a.like(1 / b.node.value))
    if _is_real(b):
        return a.apply(Op.DIVIDE, b)
    return _multiply(a, _conjugate(b)).apply(Op.DIVIDE, b.apply(Op.NORM))


def _power(x: Symbol, exponent: Symbol) -> Symbol:
    count = exponent.node.value if exponent.node.op == Op.CONSTANT else math.nan
    if count not in range(-MAX_EXPONENT, MAX_EXPONENT + 1):
        return x.apply(Op.POWER, exponent)
    whole = int(count.real)
    if whole < 0:
        return _divide(x.like(1), _power(x, x.like(-whole)))
    if x.node.op == Op.ABS and whole % 2 == 0:
        x, whole = x.operand.apply(Op.NORM), whole // 2
    elif x.node.op == Op.SQRT and whole % 2 == 0:
        x, whole = x.operand, whole // 2
    return reduce(_multiply, [x] * whole) if whole else x.like(1)


def _conjugate(x: Symbol) -> Symbol:
    return x if _is_real(x) else x.apply(Op.CONJUGATE)


def _negative(x: Symbol) -> Symbol:
    return x.like(0).apply(Op.SUBTRACT, x)


def _absolute(x: Symbol) -> Symbol:
    if not _is_real(x):
        return x.apply(Op.ABS)
    if x.node.low >= 0:
        return x
    return _where(_less(x, x.like(0)), _negative(x), x).between(0, math.inf)


def _sign(x: Symbol) -> Symbol:
    if not _is_real(x):
        return x.apply(Op.DIVIDE, x.apply(Op.ABS))
    return _where(_less(x, x.like(0)), x.like(-1), _less(x.like(0), x))


def _less(a: Symbol, b: Symbol) -> Symbol:
    if not (_is_real(a) and _is_real(b)):
        refuse("complex values cannot be compared; compare .real, .imag or abs(x) ** 2")
    return a.apply(Op.LESS, b)


def _where(condition: Symbol, a: Symbol, b: Symbol) -> Symbol:
    return _flag(condition).apply(Op.SELECT, a, b)


def _flag(x: Symbol) -> Symbol:
    def is_flag(node: Node) -> bool:
        if node.op == Op.SELECT:
            return all(is_flag(x.builder.nodes[index]) for index in node.operands[1:])
        return node.op == Op.LESS or (node.op == Op.CONSTANT and node.value in (0, 1))

    if not is_flag(x.node):
        refuse("a condition must be a comparison, such as x > 0")
    return x


def _not(x: Symbol) -> Symbol:
    return _where(x, x.like(0), x.like(1))


def _or(a: Symbol, b: Symbol) -> Symbol:
    return _where(a, a.like(1), _flag(b))


def _maximum(a: Symbol, b: Symbol) -> Symbol:
    bounds = max(a.node.low, b.node.low), max(a.node.high, b.node.high)
    return _where(_less(a, b), b, a).between(*bounds)


def _minimum(a: Symbol, b: Symbol) -> Symbol:
    bounds = min(a.node.low, b.node.low), min(a.node.high, b.node.high)
    return _where(_less(a, b), a, b).between(*bounds)


def _over_taps(op: Op, x: Symbol) -> Symbol:
    if not x.node.per_tap:
        refuse("this value is one number, with no taps to sum; a rule cannot sum over the bins")
    return x.apply(op)


def _dot(a: Symbol, b: Symbol) -> Symbol:
    if not (a.node.per_tap and b.node.per_tap):
        refuse("an inner product needs a value for each tap on both sides")
    return _multiply(a, b).apply(Op.SUM)


def _norm(x: Symbol) -> Symbol:
    """‖x‖ is a root, which squaring takes back."""
    squares = x.apply(Op.NORM)
    return (squares.apply(Op.SUM) if x.node.per_tap else squares).apply(Op.SQRT)


def _is_real(x: Symbol) -> bool:
    return not x.node.is_complex


FUNCTIONS: dict[str, Callable[..., Symbol]] = {
    "add": lambda a, b: a.apply(Op.ADD, b),
    "subtract": lambda a, b: a.apply(Op.SUBTRACT, b),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "square": lambda x: _power(x, x.like(2)),
    "negative": _negative,
    "positive": lambda x: x,
    "conj": _conjugate,
    "conjugate": _conjugate,
    "real": lambda x: x if _is_real(x) else x.apply(Op.REAL),
    "imag": lambda x: x.like(0) if _is_real(x) else x.apply(Op.IMAGINARY),
    "absolute": _absolute,
    "sign": _sign,
    "sum": lambda x: _over_taps(Op.SUM, x),
    "mean": lambda x: _over_taps(Op.MEAN, x),
    "dot": _dot,
    "matmul": _dot,
    "vdot": lambda a, b: _dot(_conjugate(a), b),
    "norm": _norm,
    "less": _less,
    "greater": lambda a, b: _less(b, a),
    "less_equal": lambda a, b: _not(_less(b, a)),
    "greater_equal": lambda a, b: _not(_less(a, b)),
    "not_equal": lambda a, b: _or(_less(a, b), _less(b, a)),
    "equal": lambda a, b: _not(_or(_less(a, b), _less(b, a))),
    "invert": _not,
    "bitwise_and": lambda a, b: _where(a, _flag(b), a.like(0)),
    "bitwise_or": _or,
    "where": _where,
    "maximum": _maximum,
    "minimum": _minimum,
    "clip": lambda x, low, high: _minimum(_maximum(x, low), high),
    "sqrt": lambda x: x.apply(Op.SQRT),
    "exp": lambda x: x.apply(Op.EXP),
    "log": lambda x: x.apply(Op.LOG),
    "tanh": lambda x: x.apply(Op.TANH),
}

_OFFERED = "it has arithmetic, comparisons, conj, real, imag, abs, sign, sum, mean, where and clip"
_BOTH_WAYS = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
_BOTH_WAYS |= {"pow": "power", "matmul": "matmul", "and": "bitwise_and", "or": "bitwise_or"}
_ONE_WAY = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
_ONE_WAY |= {"lt": "less", "gt": "greater", "le": "less_equal", "ge": "greater_equal"}
_ONE_WAY |= {"eq": "equal", "ne": "not_equal"}
_REFUSED = {
    "bool": "`if`, `and`, `or`, max and min cannot choose by a value that differs from bin to bin; "
    "use np.where(condition, a, b), & and |, or np.maximum",
    "iter len getitem setitem": "a rule treats all taps alike; use x.sum() or a @ b",
    "float complex int index array": "this value is not known until the detector runs, so only "
    "operators and NumPy's functions apply to it",
    "round floor ceil trunc floordiv rfloordiv mod rmod": "only an assignment to a signal rounds",
    "lshift rshift": "multiply by a power of two in place of a shift; it costs nothing",
}
for _method, _name in (_BOTH_WAYS | _ONE_WAY).items():
    setattr(Symbol, f"__{_method}__", _operator(FUNCTIONS[_name]))
for _method, _name in _BOTH_WAYS.items():
    setattr(Symbol, f"__r{_method}__", _operator(FUNCTIONS[_name], reflected=True))
for _methods, _problem in _REFUSED.items():
    for _method in _methods.split():
        setattr(Symbol, f"__{_method}__", _refusal(_problem))
