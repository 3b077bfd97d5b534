"""Settings in words, with their units, for axes, legends and titles."""

import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from scfde.model.algorithms import TABLE
from scfde.model.fields import Scope
from scfde.model.settings import CHANNELS, PACKET_BUFFER, Settings, settings_in
from scfde.studies.io.documents import text

# The labels of a study's options and axes. The settings bring their own.
LABELS = {
    "ebn0_db": "Eb/N0 per information bit (dB)",
    "channel_sinr_db": "output SINR (dB)",
    "blocks": "time (blocks)",
    "train": "training (blocks)",
    "soft_bits": "decoder input (bits)",
    "packet_bits": "packet length (bits)",
    "outage_sinr": "outage below (dB)",
    "target_ber": "target BER",
} | {spec.name: spec.metadata["label"] for spec in fields(Settings) if "label" in spec.metadata}
# Settings that read better as a count: "3 users".
COUNTED = {
    "users": "user",
    "joining_users": "joining user",
    "train": "training block",
    "iterations": "CG iteration",
    "realizations": "draw",
}
ENGINES = {"float": "floating point", "fixed": "fixed point", "rtl": "RTL"}
SPECIAL = {
    ("uplink", "no"): "downlink",
    ("user", "mean"): "mean of all users",
    ("soft_bits", "0"): "unquantised decoder input",
    ("channel_cut", "0"): "whole channel",
    ("channel_cut", "–"): "",
    ("train_interval", "0"): "training at the update interval",
    ("other_users_db", "–"): "equal powers",
    ("interferer_db", "–"): "no interferer",
    ("formats", "none"): "",
    ("formats", "–"): "",
    ("formats", "custom"): "custom word lengths",
}
SELF_EXPLAINING = ("algorithm", "modulation", "engine", "channel", "method", "study", "baseline")
# A title names these even at their defaults.
MAIN = ("algorithm", "channel", "users", "snr_db", "train", "realizations")
DEFAULTS = Settings().to_dict() | {"engine": "float", "seed": 0, "method": "counted"}


def axis_label(name: str) -> str:
    """A setting as the label of an axis.

    >>> axis_label("doppler_hz")
    'Doppler shift (Hz)'
    """
    return LABELS.get(name, name.replace("_", " "))


def value_label(name: str, value: Any) -> str:
    """A setting's value, without its name and its unit."""
    if name in ("algorithm", "baseline") and value in TABLE:
        return re.sub("-(GEARED|AVERAGED|BOUND)", lambda word: f" {word[1].lower()}", value.upper())
    if name in ("engine", "baseline"):
        return ENGINES.get(value, str(value))
    if name == "modulation":
        return str(value).upper()
    if name == "channel":
        return value.upper().replace("PAPER", "paper") if value in CHANNELS else Path(value).name
    return "none" if value is None or value == [] else text(value).replace(", ", "/")


def phrase(name: str, value: Any) -> str:
    """A setting with its value.

    >>> phrase("doppler_hz", 2e3), phrase("users", 1), phrase("track", False)
    ('Doppler shift 2 kHz', '1 user', 'no tracking')
    """
    (words, unit), shown = _words(name), value_label(name, value)
    if (name, text(value)) in SPECIAL:
        return SPECIAL[name, text(value)]
    if name in SELF_EXPLAINING:
        return shown
    if value is None and name not in (*DEFAULTS, *LABELS):  # another algorithm's parameter
        return ""
    if value is None or isinstance(value, bool):
        return words if value else f"no {words}"
    if name in COUNTED:
        return f"{shown} {COUNTED[name]}" if value == 1 else f"{shown} {COUNTED[name]}s"
    if unit == "Hz" and isinstance(value, int | float):
        power = sum(abs(value) >= 1000**n for n in (1, 2, 3))
        shown, unit = f"{value / 1000**power:g}", ("Hz", "kHz", "MHz", "GHz")[power]
    if value == 1:
        unit = unit.replace("s ", " ", 1).removesuffix("s") if unit != "ns" else unit
    return f"{words} {shown} {unit}".strip()


def phrases(settings: Mapping[str, Any]) -> str:
    """Several settings as the label of a curve.

    >>> phrases({"algorithm": "sce-golay", "update_interval": 1, "users": 3})
    'SCE-GOLAY, 3 users'
    >>> phrases({"algorithm": "mf-bound", "train": 500})
    'MF bound'
    """
    idle = [*settings_in(Scope.ADAPTATION)] if _has_preamble(settings) else []
    if (row := TABLE.get(settings.get("algorithm", ""))) and not row.adaptive:
        idle.append("train")
    shown = (phrase(name, value) for name, value in settings.items() if name not in idle)
    return ", ".join(filter(None, shown))


def title(settings: Mapping[str, Any]) -> str:
    """The main ones among `settings`, and all others that are off their defaults."""
    main = {name: settings[name] for name in MAIN if settings.get(name) is not None}
    usual = DEFAULTS | ({"buffer_blocks": PACKET_BUFFER} if _has_preamble(settings) else {})
    return phrases(main | {n: v for n, v in settings.items() if v != usual.get(n)})


def _has_preamble(settings: Mapping[str, Any]) -> bool:
    row = TABLE.get(settings.get("algorithm", ""))
    return bool(row and row.has_preamble)


def _words(name: str) -> tuple[str, str]:
    """A label without its unit, and that unit."""
    words, _, unit = axis_label(name).partition(" (")
    return words, unit.removesuffix(")")
