"""A user's rule from Python: its words, its parameters, its identity, and every refusal."""

import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import scfde
from scfde import Engine, Format, Formats, InputError, Link, Plan, Pool, Settings, run_study, sweep
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.builds.core import full_rate_interval
from scfde.model.errors import ScfdeWarning
from scfde.model.tally import Tally
from scfde.rtl.axi.registers import fingerprint
from scfde.rtl.core import Core
from scfde.studies.bench.baselines import OwnLms
from tests.tb.small import small

EXAMPLES = Path(__file__).parents[2] / "examples"
SOURCE = (EXAMPLES / "own_rule.py").read_text(encoding="utf-8")
pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts")


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "own.py").write_text(SOURCE, encoding="utf-8")
    return tmp_path / "own.py"


@pytest.mark.parametrize(("size", "mu"), [(32, 0.01), (32, 0.003), (16, 0.02)])
def test_lms_as_a_rule_gives_the_words_of_the_built_in_one(size, mu):
    built_in = Settings(algorithm="da-lms", block_size=size, mu_w=mu, track=True)
    chips, symbols = Link(built_in).send(120)
    chips[50:55] *= 20
    for name, tolerance in (("fixed", 0), ("float", 1e-9)):
        engine = Engine(name, Formats.default("da-lms"))
        ours, theirs = (
            engine.open(built_in),
            engine.open(replace(built_in, algorithm=OwnLms(mu=mu))),
        )
        soft = [detector.process(chips, symbols[:100]) for detector in (ours, theirs)]
        assert np.allclose(*soft, rtol=tolerance, atol=tolerance)
        assert np.allclose(ours.weights, theirs.weights, rtol=tolerance, atol=tolerance)
        if name == "fixed":
            assert ours.saturations_by_signal == theirs.saturations_by_signal
            assert ours.saturations > 0


class Tiny(scfde.Rule):
    """Its signals are a thousand times smaller and larger than usual."""

    mu = 1e-4
    small = scfde.signal()
    large = scfde.signal()

    def update(self, v, e):
        self.small = self.mu * e / 8
        self.large = 1024 * v
        return self.large, self.small


@pytest.mark.parametrize("size", [16, 32])
@pytest.mark.parametrize("rule", ["Nlms", "AveragedNlms", Tiny])
def test_the_first_formats_follow_float(rule, size):
    rule = f"{EXAMPLES / 'own_rule.py'}:{rule}" if isinstance(rule, str) else rule
    settings = Settings(algorithm=rule, block_size=size)
    chips, symbols = Link(settings, seed=5).send(400)
    soft = [
        Engine(e).open(settings).process(chips, symbols[:300])[300:] for e in ("float", "fixed")
    ]
    golden, fixed = (Tally.of(each, symbols[300:]).sinr_db for each in soft)
    assert golden > 4
    assert fixed == pytest.approx(golden, abs=0.1)


def test_an_edit_of_the_update_is_noticed_and_one_of_a_comment_is_not(file, tmp_path):
    def measure(workers=1):
        with Pool(workers, checkpoints=tmp_path / "out") as pool:
            trials = sweep(f"{file}:Nlms", ["float", "fixed"], snr_db=8)
            results = run_study(trials, Plan(realizations=2, train=30, test=5), pool)
        core = small(f"{file}:Nlms")
        formats = checked_formats(core)
        built = fingerprint(core, formats), full_rate_interval(core, formats)
        return [record.sinr_db for record in results.records], built, pool.reused

    first, built, _ = measure(workers=2)
    file.write_text("# a comment\n" + SOURCE, encoding="utf-8")
    assert measure() == (first, built, 4)
    longer = "self.gain * e.conj().conj().conj().conj().conj().conj().conj().conj() * 0.7"
    file.write_text(SOURCE.replace("self.gain * e", longer), encoding="utf-8")
    second, rebuilt, reused = measure()
    assert reused == 0
    assert all(a != b for a, b in zip([*first, *built], [*second, *rebuilt], strict=True))


def test_settings_carry_the_rule_without_its_file(file):
    settings = Settings.from_dict({"algorithm": f"{file}:Nlms", "mu": "0.25"})
    file.unlink()
    copy = pickle.loads(pickle.dumps(settings))
    assert copy == settings == Settings.from_dict(settings.to_dict())
    assert (copy.algorithm, copy.parameters) == ("Nlms", {"mu": 0.25, "epsilon": 0.5})
    assert settings != Settings.from_dict(settings.to_dict() | {"mu": 0.5})


def test_a_formats_file_needs_its_rule_and_must_hold_its_parameters(file, tmp_path):
    rule, path = f"{file}:Nlms", tmp_path / "nlms.toml"
    formats = checked_formats(small(rule))
    formats.replace(mu=Format(4, 6)).save(path)
    assert not formats["power"].signed
    with pytest.raises(InputError, match=r"for the rule Nlms; give --algorithm FILE\.py:Nlms"):
        Formats.load(path)
    with pytest.raises(InputError, match=r"own\.py, line \d+: mu = 0\.5 does not fit"):
        checked_formats(small(rule, mu=0.5), Formats.load(path, rule))


class Scaled(scfde.Detector):
    SIGN = 1

    def __init__(self, settings, side_info=None, scale=1.0):
        super().__init__(settings, side_info)
        self.factor = self.SIGN * scale

    def detect(self, frames, pilots, modes):
        return self.factor * frames[:, 35:].reshape(-1, 32, 8).sum(axis=2).real


def test_each_parameter_sweeps_the_algorithms_that_have_it():
    trials = sweep(
        [Scaled, OwnLms, "da-lms"],
        sign=[1, -1],
        scale=[1, -1],
        mu=[0.01, 0.02],
        channel="awgn",
        snr_db=30,
    )
    plan = Plan(realizations=2, train=20, test=2, baseline="da-lms")
    with Pool(1) as pool, pytest.warns(ScfdeWarning, match="Scaled diverged"):
        records = run_study(trials, plan, pool).records
    assert [record.ber for record in records[:4]] == [0, 1, 1, 0]
    assert [record.swept["mu"] for record in records[3:]] == [None, 0.01, 0.02, None]
    assert abs(records[4].gain_db) < 1e-9 < abs(records[5].gain_db)
    with pytest.raises(InputError, match="unknown setting 'mus'; did you mean 'mu'"):
        sweep(OwnLms, mus=1)
    with pytest.raises(InputError, match="mu must be from 0 to"):
        sweep(OwnLms, mu=-1)


POWER, GAIN, RETURN = "(abs(v) ** 2).sum()", "self.mu / self.power", "return v, self.gain * e"
SIGNAL = 'gain = scfde.signal("μ over the power")'
AT_ONCE = [
    ("self.power = self.e", "self.power = self.weights * self.e", "cannot read the weights"),
    ("self.power = self.e", "self.powr = self.e", "powr is not declared; did you mean 'power'"),
    (GAIN, "self.mu / self.norm", "norm is not declared; add `norm = scfde.signal"),
    (POWER, "self.gain", "gain is read before it is assigned"),
    ("self.gain = self.mu /", "self.mu = self.mu /", "the parameter mu cannot change"),
    (POWER, "(1 if e.real > 0 else 2)", "use np.where"),
    (POWER, "sum(abs(v) ** 2)", r"use x\.sum\(\)"),
    (POWER, "v[0].real", "treats all taps alike"),
    (POWER, "e.real.sum()", "cannot sum over the bins"),
    (POWER, "v.sum(axis=1)", "sum takes no options"),
    (POWER, "np.sin(e.real)", "cannot use sin"),
    (POWER, "math.sqrt(e.real)", "not known until the detector runs"),
    (POWER, "np.where(e > 0, 1, 2)", "complex values cannot be compared"),
    (POWER, "np.where(e.real, 1, 2)", "must be a comparison"),
    (POWER, "(v * np.ones(8)).sum().real", "finite numbers, not array"),
    (POWER, "nothing", "NameError"),
    (RETURN, "return e, self.gain * v", "the step is one number"),
    (
        "update(self, v, e):",
        "update(self, v, e): return e\n    def _(self):",
        "must return the dir",
    ),
    (SIGNAL, f"{SIGNAL}; spare = scfde.signal()", "never assigns to self.spare"),
    (SIGNAL, f"{SIGNAL}; Eta = scfde.parameter(1)", "spell it in a to z"),
    (SIGNAL, f"{SIGNAL}; eta = scfde.parameter(3, most=1)", "eta must be from 0 to 1"),
    (SIGNAL, f"{SIGNAL}; eta = scfde.state(0.5)", "start=NUMBER"),
    (SIGNAL, f"{SIGNAL}; __init__ = lambda self: None", "a rule has no __init__"),
]
IN_FIXED_POINT = [
    (POWER, f"np.sqrt({POWER})", "sqrt cannot be built"),
    (POWER, "abs(v).sum()", "abs of a complex value"),
    (GAIN, f"{GAIN} * 0.5", "a quotient needs a format"),
    (POWER, "(abs(v) ** 8).sum()", r"takes \d+ bits, past the limit of 62"),
]


def edited(file, old, new):
    """The example with one change, and the start of an error at that line."""
    text = SOURCE.replace("import scfde", "import math, numpy as np, scfde")
    file.write_text(text.replace(old, new, 1), encoding="utf-8")
    line = 1 + text[: text.index(old)].count("\n")
    return rf"own\.py, line {line}: "


@pytest.mark.parametrize(("old", "new", "cause"), AT_ONCE)
def test_a_fault_in_the_class_is_refused_at_its_line(file, old, new, cause):
    with pytest.raises(InputError, match=f"{edited(file, old, new)}.*{cause}"):
        Settings(algorithm=f"{file}:Nlms")


@pytest.mark.parametrize(("old", "new", "cause"), IN_FIXED_POINT)
def test_what_cannot_be_built_runs_in_float_and_is_refused_at_its_line(file, old, new, cause):
    where, settings = edited(file, old, new), small(f"{file}:Nlms")
    detector = Engine("float").open(settings)
    detector.process(*Link(settings).send(3))
    assert detector.weights.any()
    with pytest.raises(InputError, match=f"{where}.*{cause}"):
        Engine("fixed").open(settings)


def test_a_name_of_the_core_is_refused_at_its_line(file):
    where = edited(file, SIGNAL, SIGNAL)
    file.write_text(SOURCE.replace("gain", "tap"), encoding="utf-8")
    with pytest.raises(InputError, match=f"{where}the core uses the name tap"):
        Engine("fixed").open(small(f"{file}:Nlms"))


def test_a_component_must_have_the_ports_of_the_rule(file):
    text = (EXAMPLES / "own_component.py").read_text(encoding="utf-8")
    ports = "rule_ports(settings, formats)"
    file.write_text(text.replace(ports, f'{ports} | {{"steps": wiring.Out(3)}}'), encoding="utf-8")
    with pytest.raises(InputError, match=r"own\.py, line \d+: the component needs the port steps"):
        Core(small(str(file)))


def test_a_parameter_may_not_have_the_name_of_a_setting():
    class Shadowing(scfde.Rule):
        delta = scfde.parameter(0.5)

        def update(self, v, e):
            return v, self.delta * e

    with pytest.raises(InputError, match=r"test_rules.py, line \d+: delta is a setting of scfde"):
        scfde.Settings(algorithm=Shadowing)
