"""Rules drawn at random, as the text that a user would write."""

import numpy as np

import scfde
from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.trainers import signals_of
from scfde.model.errors import InputError

LITERALS = ("0.5", "3", "-1", "0.3", "0", "1j", "(0.25 - 0.7j)")
LINEAR = (
    *("({} + {})", "({} - {})", "({} * {})", "({} * {})", "np.conj({})", "(-{})", "np.real({})"),
    *("np.imag({})", "(abs({}) ** 2)", "({} * v).sum()", "np.mean({} + v)", "abs(np.real({}))"),
    *("np.maximum(np.real({}), np.imag({}))", "np.clip(np.imag({}), -0.5, self.a)"),
)
# These jump, so that rounding may change their results by much.
JUMPING = (
    "np.where(np.real({}) < np.real({}), {}, {})",
    "(np.sign(np.imag({})) * {})",
    "((np.real({}) >= 0.25) & (np.imag({}) != 0) | (e.real > self.b))",
)


def drawn_rule(rng, *, smooth=False):
    """A class with two parameters, one to three signals and up to two states, and its text."""
    states = [f"m{n}" for n in range(rng.integers(3))]
    signals = [f"s{n}" for n in range(rng.integers(1, 4))]
    known = ["v", "e", "v", "e", "self.a", "self.b", *(f"self.{name}" for name in states)]
    forms = LINEAR if smooth else LINEAR + JUMPING

    def value(depth):
        if depth == 0:
            return rng.choice(known)
        form = rng.choice(forms)
        operands = [value(rng.integers(depth)) for _ in range(form.count("{}"))]
        if len(operands) > 1 and rng.random() < 0.3:
            operands[-1] = rng.choice(LITERALS)
        return form.format(*operands)

    def assigned():
        if rng.random() > 0.35:
            return value(2)
        dividend = rng.choice([value(1), "self.a", "1"], p=[0.6, 0.2, 0.2])
        return f"{dividend} / " + (f"(self.a + abs({value(0)}) ** 2)" if smooth else value(1))

    lines = ["class Drawn(scfde.Rule):"]
    lines += ["    a = scfde.parameter(0.7)", "    b = scfde.parameter(-0.2)"]
    lines += [f"    {name} = scfde.signal()" for name in signals]
    lines += [f"    {n} = scfde.state(start={rng.choice(LITERALS)})" for n in states]
    lines.append("    def update(self, v, e):")
    for name in rng.permutation(signals + states):
        lines.append(f"        self.{name} = {assigned()}")
        known += [f"self.{name}"] * 2
    direction = rng.choice(["v", known[-1], assigned()])
    step = f"self.a * e + np.mean(self.b * {rng.choice(known[-4:])} + v)"
    step = rng.choice([step, f"({step}) / (2 + abs(e) ** 2)", "self.a * self.b * e"])
    lines.append(f"        return {direction}, {step}")
    text, names = "\n".join(lines), {"scfde": scfde, "np": np}
    exec(text, names)
    return names["Drawn"], text


def drawn_formats(rng, settings):
    """Legal formats: mostly around unit range, and now and then with any point and any width."""
    for _ in range(200):
        drawn = dict(Formats.default("da-lms"))
        del drawn["mu"]
        for name, signal in signals_of(settings.algorithm).items():
            if name not in drawn or name in ("spectrum", "error", "step"):
                wild = rng.random() < 0.15
                width = int(rng.integers(2, min(signal.max_width, 28 if wild else 13) + 1))
                whole = int(rng.integers(-8, 12) if wild else rng.integers(-1, 5))
                rounding = rng.choice(list(map(str, Rounding)))
                drawn[name] = Format(width, width - signal.signed - whole, rounding)
        try:
            return checked_formats(settings, Formats(settings.algorithm, drawn))
        except InputError as error:
            refusal = error
    raise refusal
