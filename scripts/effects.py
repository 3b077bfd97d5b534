"""Which of the settings that a user gave cannot affect a command, and why."""

from collections.abc import Collection, Sequence

from scfde.model.algorithms import Algorithm, Scheme, algorithm_named
from scfde.model.own.algorithm import names_file
from scfde.model.settings import CHANNELS, FILE_SETTINGS, Settings

RULE = ("iterations", "forgetting", "delta", "mu_w", "mu_h")
ADAPTATION = ("update_interval", "train_interval", "track")
ESTIMATORS = ("side_info", "max_users")
DETECTOR = ("algorithm", *RULE, *ADAPTATION, *ESTIMATORS, "carrier_loop")
CHANNEL = ("channel", "channel_rate", "channel_cut", *FILE_SETTINGS)
USERS = ("snr_db", "users", "other_users_db", "joining_users", "join_block")
IMPAIRMENTS = (
    *("oversampling", "timing_offset", "carrier_offset_hz", "doppler_hz"),
    *("interferer_db", "interferer_hz"),
)
LINK = (*CHANNEL, *USERS, *IMPAIRMENTS, "codes", "chip_ns", "rolloff")
WIDTH = "symbols_per_clock"
WRAPPER = ("buffer_blocks", "packets")
WITH_WRAPPER = ("ber", "export", "synth", "verify axi", "verify lint", "verify netlist")

_NO_RTL = {WIDTH: "this command builds no RTL"}
_NO_DETECTOR = dict.fromkeys((*DETECTOR, WIDTH), "this command runs no detector")
_RUN_TIME = dict.fromkeys(
    (*LINK, *ADAPTATION, "iterations", "mu_w"), "the host sets it at run time"
)
# For each command, what it never reads.
IGNORED = {
    "channel": _NO_DETECTOR
    | dict.fromkeys((*USERS, *IMPAIRMENTS, "codes"), "this command sends no signal"),
    "transmit": _NO_DETECTOR | {"oversampling": "--samples-per-chip sets the rate"},
    "detect": dict.fromkeys((*CHANNEL, *IMPAIRMENTS), "it describes a simulated link")
    | {"seed": "nothing here is random"},
    "paper": _NO_RTL | {"track": "the paper's detectors freeze after their training"},
    "view": {WIDTH: "it changes no word"},
    "ranges": _NO_RTL,
    "sensitivity": _NO_RTL,
    "soak": _NO_RTL | {"track": "the soak both trains and tracks"},
    "board build": _RUN_TIME,
    "board verilog": _RUN_TIME,
    "board serve": _RUN_TIME,
    "verify lint": dict.fromkeys(LINK, "this command sends no signal"),
}


def without_effect(
    command: str, points: Sequence[Settings], algorithms: Collection[str]
) -> dict[str, str]:
    """The reason for each setting that changes nothing when `command` runs these points."""
    reasons: dict[str, str] = {}
    if command not in WITH_WRAPPER:
        reasons |= dict.fromkeys(WRAPPER, "it belongs to the AXI wrapper, which is not built here")
    if all(point.channel in CHANNELS for point in points):
        reasons |= dict.fromkeys(("channel_rate", *FILE_SETTINGS), "the channel is not a file")
    if all(point.interferer_db is None for point in points):
        reasons["interferer_hz"] = "interferer_db is not set"
    if not any(point.joining_users for point in points):
        reasons["join_block"] = "joining_users is 0"
    if all(len(point.active_codes) == 1 for point in points):
        reasons["other_users_db"] = "there is only one user"
    if all(point.side_info == "known" for point in points):
        reasons["max_users"] = "side_info is known"
    # A user's own detector may read any setting.
    if not any(map(names_file, algorithms)):
        for name in (*RULE, *ADAPTATION, *ESTIMATORS):
            if not any(_reads(algorithm_named(algorithm), name) for algorithm in algorithms):
                reasons[name] = f"it is no setting of {' or '.join(algorithms)}"
        known = any(point.side_info == "known" for point in points)
        if command == "detect" and ("side_info" in reasons or not known):
            reasons |= dict.fromkeys(USERS, "only SCE with --side-info known is told it")
    if command == "detect" and any(point.track for point in points):
        reasons.pop("forgetting", None)  # The synchroniser tracks with it too.
    return reasons | IGNORED.get(command, {})


def _reads(algorithm: Algorithm, name: str) -> bool:
    if name in ADAPTATION:
        return algorithm.adaptive
    estimates = algorithm.adaptive and algorithm.scheme == Scheme.SCE
    return algorithm.uses(name) or (estimates and name in (*ESTIMATORS, "forgetting"))
