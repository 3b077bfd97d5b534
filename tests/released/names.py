"""The Python names that the released manual and examples show, as facts."""

import importlib
import inspect
import re
from enum import Enum
from pathlib import PurePath

import scfde

SHOWN = {
    "scfde": " ".join(name for name in scfde.__all__ if name != "__version__"),
    "scfde.fixedpoint.detector": "FixedDetector quantize",
    "scfde.fixedpoint.emulator": "Emulator NoiseDistribution Program Replay",
    "scfde.flow.builds": "Design",
    "scfde.flow.export": "axi_design export export_board",
    "scfde.flow.packets": "packet_limits",
    "scfde.model.detectors": "open_detector",
    "scfde.model.io.recordings": "Recording open_recording read_pilots write_recording",
    "scfde.model.prediction": "predict",
    "scfde.model.settings": "Settings",
    "scfde.model.sync": "Synchroniser Transmission",
    "scfde.model.tally": "Tally",
    "scfde.rtl.core": "Core free_running_interval",
    "scfde.rtl.core.rules.own": "parameter_words rule_ports",
    "scfde.scripts.report": "write_report",
    "scfde.studies.ber": "Outcome Record Run Trial",
    "scfde.studies.hardware.hil": "EmulatorTrial",
    "scfde.studies.io.documents": "document save_document",
    "scfde.studies.paper": "reproduce",
    "scfde.studies.recordings.detection": "Detect",
    "scfde.studies.wordlength": "Search Suite measure_loss sensitivity standard_scenarios survey",
    "scfde.studies.wordlength.level": "level_loss",
    "scfde.studies.wordlength.soak": "soak",
    "scfde.tb.board": "Board BoardDetector VirtualBoard",
    "scfde.tb.harness": "RtlDetector",
    "scfde.tb.mailbox": "job report",
    "scfde.tb.runner": "SIMULATORS Bench run_bench",
}


def facts(manual=None):
    """A fact for each name, and for each public member of a class, keyed `path#member`.

    With the text of a `manual`, the members are only those that it mentions.
    """
    found = {}
    for module, names in SHOWN.items():
        for name in names.split():
            thing = getattr(importlib.import_module(module), name)
            found[f"{module}.{name}"] = _describe(thing)
            for member in _members(thing):
                if manual is None or re.search(rf"[.`]{member}\b", manual):
                    found[f"{module}.{name}#{member}"] = _describe(getattr(thing, member, None))
    return found


def _members(thing):
    if not inspect.isclass(thing):
        return []
    fields = getattr(thing, "__dataclass_fields__", ())
    own = [base for base in thing.__mro__ if base.__module__.startswith("scfde.")]
    names = {*fields, *(name for base in own for name in vars(base))}
    return sorted(name for name in names if not name.startswith("_"))


def _describe(thing):
    if isinstance(thing, Enum):
        return {"value": thing.value}
    is_class = inspect.isclass(thing) and not issubclass(thing, Enum | Exception)
    if is_class or inspect.isfunction(thing) or inspect.ismethod(thing):
        return {"parameters": _parameters(thing)}
    return {}


def _parameters(function):
    """The parameters as Python writes them. A default that is not plain data is `...`."""
    texts = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not {"*", "*args"} & set(texts):
            texts.append("*")
        text = {p.VAR_POSITIONAL: "*args", p.VAR_KEYWORD: "**"}.get(p.kind, p.name)
        if p.default is not p.empty:
            default = plain(p.default)
            text += "=..." if default is ... else f"={default!r}"
        if p.kind is p.POSITIONAL_ONLY:
            texts = [*texts[:-1], text, "/"]
        else:
            texts.append(text)
    return texts


def plain(value):
    """`value` in JSON's types, or `...` if it is not plain data."""
    if isinstance(value, Enum):
        return plain(value.value)
    if isinstance(value, PurePath | range):
        return str(value)
    if isinstance(value, tuple | list):
        items = [plain(item) for item in value]
        return ... if ... in items else items
    return value if value is None or isinstance(value, str | int | float) else ...
