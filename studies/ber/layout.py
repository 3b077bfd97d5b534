"""What tells the records of a study apart, which are compared, and the results made of them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.errors import InputError
from scfde.studies.ber.comparisons import (
    CurvePoint,
    baselines,
    curves,
    gain,
    partners,
    required_snrs,
)
from scfde.studies.ber.plan import Plan
from scfde.studies.ber.results import MAIN_SETTINGS, Record, Results
from scfde.studies.ber.sample import Sample
from scfde.studies.ber.trials import Trial
from scfde.studies.io.config import NOT_PARAMETERS
from scfde.studies.io.documents import describe


class RecordFields(NamedTuple):
    """The measured fields of a record, its curves, and its sample if a comparison needs that."""

    fields: dict[str, Any]
    curves: dict[str, dict[str, Any] | None]
    sample: Sample | None


class RecordLayout:
    """Made from each record's trial and settings before the work, so as to refuse early."""

    def __init__(self, plan: Plan, records: Sequence[tuple[Trial, dict[str, Any]]]) -> None:
        self._plan, self._trials = plan, [trial for trial, _ in records]
        names = _formats_names(self._trials)
        rows = [row | name for (_, row), name in zip(records, names, strict=True)]
        # A parameter is None for the algorithms that lack it.
        every = dict.fromkeys(name for row in rows for name in row)
        self._values = {name: _distinct(row[name] for row in rows if name in row) for name in every}
        self._rows = rows = [every | row for row in rows]
        self._swept = [name for name, listed in self._values.items() if len(listed) > 1]
        self._baselines = [] if plan.baseline is None else baselines(rows, plan.baseline)
        if plan.target_ber and min(map(len, curves(rows))) < 2:
            raise InputError("--target-ber needs a curve; give several SNRs, as in --snr 0:2:16")

    def results(self, findings: Sequence[RecordFields]) -> Results:
        """The results, from a finding for each record."""
        samples = [finding.sample for finding in findings if finding.sample]
        records, lists = [], dict[str, list[dict[str, Any]]]()
        for index, (row, finding) in enumerate(zip(self._rows, findings, strict=True)):
            fields: dict[str, Any] = finding.fields | {name: row[name] for name in MAIN_SETTINGS}
            if self._baselines:
                fields |= gain(samples[index], samples[self._baselines[index]])
            swept = {name: row[name] for name in self._swept if name not in MAIN_SETTINGS}
            records.append(Record(**fields, swept=swept))
            shown = (n for n in self._swept if n in NOT_PARAMETERS or row[n] is not None)
            label = describe({name: row[name] for name in ["algorithm", *shown]})
            for name, curve in finding.curves.items():
                if curve:
                    lists.setdefault(name, []).append({"label": label, "record": index, **curve})
        if self._plan.target_ber:
            lists["required_snr"] = self._required(records, samples, self._plan.target_ber)
        bit_true = [trial for trial in self._trials if trial.engine.name != "float"]
        formats = _distinct(t.engine.formats_for(t.settings).to_dict() for t in bit_true)
        return Results(self._settings(), self._swept, records, formats, **lists)

    def _settings(self) -> dict[str, Any]:
        own = {name: v if name in self._swept else v[0] for name, v in self._values.items()}
        settings = self._plan.to_dict() | own
        engines = [trial.engine for trial in self._trials]
        if any(engine.name == "board" for engine in engines):
            # What answers on a port may be a simulated board too, so it is not called real.
            virtual = any(engine.virtual for engine in engines)
            settings["board"] = "simulated" if virtual else "on a serial port"
        return settings

    def _required(
        self, records: Sequence[Record], samples: Sequence[Sample], target: float
    ) -> list[dict[str, Any]]:
        plan, rows = self._plan, self._rows
        rate = "coded_ber" if plan.code else "semi_ber" if plan.test == 0 else "ber"
        points = [CurvePoint.of(vars(r), s, rate) for r, s in zip(records, samples, strict=True)]
        # Without a baseline, the loss is that of the implementation.
        golden = [each[0] if each else None for each in partners(rows, "engine", "float")]
        names = [name for name in (*MAIN_SETTINGS, *self._swept) if name != "snr_db"]
        entries = required_snrs(rows, points, self._baselines or golden, names, target)
        for entry in entries:
            entry |= {"rate": rate, "target_ber": target}
            if plan.code:
                entry["ebn0_db"] = entry["snr_db"] + plan.packets[0].overhead_db
        return entries


def _formats_names(trials: Sequence[Trial]) -> list[dict[str, str]]:
    """A field that tells the trials' formats apart, if one algorithm runs with several."""
    seen: dict[str, list[Formats]] = {}
    names = []
    for trial in trials:
        engine, name = trial.engine, "none"
        if engine.name != "float":
            own, formats = seen.setdefault(trial.algorithm, []), engine.formats_for(trial.settings)
            if formats not in own:
                own.append(formats)
            default = formats == checked_formats(trial.settings)
            name = engine.formats_name or ("default" if default else f"#{own.index(formats) + 1}")
        names.append({"formats": name})
    return names if any(len(own) > 1 for own in seen.values()) else [{} for _ in trials]


def _distinct(values: Iterable[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
