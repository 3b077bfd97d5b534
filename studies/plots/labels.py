"""Settings in words, with their units, for axes, legends and titles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scfde.model.algorithms import TABLE
from scfde.model.settings import CHANNELS, Settings
from scfde.studies.io.documents import text

# The name and the unit of each setting. One that is missing here is named after itself.
WORDS = {
    "snr_db": ("Eb/N0", "dB"),
    "ebn0_db": ("Eb/N0 per information bit", "dB"),
    "channel_sinr_db": ("output SINR", "dB"),
    "blocks": ("time", "blocks"),
    "train": ("training", "blocks"),
    "users": ("number of users", ""),
    "block_size": ("block size", "symbols"),
    "spreading": ("spreading", "chips per symbol"),
    "prefix": ("cyclic prefix", "chips"),
    "taps": ("channel length", "chips"),
    "channel_rate": ("channel's tap rate", "Hz"),
    "channel_cut": ("channel cut", "taps at 8 GHz"),
    "chip_ns": ("chip duration", "ns"),
    "rolloff": ("roll-off", ""),
    "oversampling": ("oversampling", "samples per chip"),
    "iterations": ("CG iterations", ""),
    "update_interval": ("update interval", "blocks"),
    "train_interval": ("update interval in training", "blocks"),
    "track": ("tracking", ""),
    "forgetting": ("forgetting factor", ""),
    "delta": ("regularisation δ", ""),
    "mu_w": ("DA-LMS step size", ""),
    "mu_h": ("SCE-LMS step size", ""),
    "side_info": ("side information", ""),
    "max_users": ("cap on the estimated users", ""),
    "other_users_db": ("other users' power", "dB"),
    "join_block": ("joining at block", ""),
    "timing_offset": ("timing offset", "chips"),
    "carrier_offset_hz": ("carrier offset", "Hz"),
    "doppler_hz": ("Doppler shift", "Hz"),
    "interferer_db": ("interferer's power", "dB"),
    "interferer_hz": ("interferer's offset", "Hz"),
    "soft_bits": ("decoder input", "bits"),
    "packet_bits": ("packet length", "bits"),
    "outage_sinr": ("outage below", "dB"),
    "target_ber": ("target BER", ""),
}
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
SELF_EXPLAINING = ("algorithm", "engine", "channel", "method", "study", "baseline")
# A title names these even at their defaults.
MAIN = ("algorithm", "channel", "users", "snr_db", "train", "realizations")
DEFAULTS = Settings().to_dict() | {"engine": "float", "seed": 0, "method": "counted"}


def axis_label(name: str) -> str:
    """A setting as the label of an axis.

    >>> axis_label("doppler_hz")
    'Doppler shift (Hz)'
    """
    words, unit = _words(name)
    return f"{words} ({unit})" if unit else words


def value_label(name: str, value: Any) -> str:
    """A setting's value, without its name and its unit."""
    if name in ("algorithm", "baseline") and value in TABLE:
        return str(value).upper().replace("-GEARED", " geared").replace("-AVERAGED", " averaged")
    if name in ("engine", "baseline"):
        return ENGINES.get(value, str(value))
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
    if value is None and name not in (*DEFAULTS, *WORDS):  # another algorithm's parameter
        return ""
    if value is None or isinstance(value, bool):
        return words if value else f"no {words}"
    if name in COUNTED:
        return f"{shown} {COUNTED[name]}{'s' * (value != 1)}"
    if unit == "Hz" and isinstance(value, int | float):
        power = sum(abs(value) >= 1000**n for n in (1, 2, 3))
        shown, unit = f"{value / 1000**power:g}", ("Hz", "kHz", "MHz", "GHz")[power]
    if value == 1:
        unit = unit.replace("s ", " ", 1).removesuffix("s") if unit != "ns" else unit
    return f"{words} {shown} {unit}".strip()


def phrases(settings: Mapping[str, Any]) -> str:
    """Several settings as the label of a curve."""
    return ", ".join(filter(None, (phrase(name, value) for name, value in settings.items())))


def title(settings: Mapping[str, Any]) -> str:
    """The main ones among `settings`, and all others that are off their defaults."""
    main = {name: settings[name] for name in MAIN if settings.get(name) is not None}
    return phrases(main | {n: v for n, v in settings.items() if v != DEFAULTS.get(n)})


def _words(name: str) -> tuple[str, str]:
    return WORDS.get(name, (name.replace("_", " "), ""))
