"""Which of the settings that a user gave cannot affect a command, and why."""

from collections.abc import Collection, Sequence
from dataclasses import fields

from scfde.model.algorithms import Algorithm, Scheme
from scfde.model.fields import Scope
from scfde.model.settings import CHANNELS, Settings, settings_in

CHANNEL = Scope.CHANNEL, Scope.CHANNEL_FILE
TRAINING = Scope.RULE, Scope.ADAPTATION, Scope.ESTIMATOR
LINK = *CHANNEL, Scope.USERS, Scope.IMPAIRMENT, Scope.SIGNAL
WITH_WRAPPER = ("ber", "export", "synth", "verify axi", "verify lint", "verify netlist")
WITH_FRONT_END = (*WITH_WRAPPER, "transmit", "detect", "sim", "view", "verify coverage")


def _because(reason: str, *scopes: Scope, also: Sequence[str] = ()) -> dict[str, str]:
    return dict.fromkeys((*settings_in(*scopes), *also), reason)


_NO_RTL = _because("this command builds no RTL", Scope.WIDTH)
_NO_DETECTOR = _because("this command runs no detector", Scope.DETECTOR, *TRAINING, Scope.WIDTH)
_RUN_TIME = _because(
    "the host sets it at run time", *LINK, Scope.ADAPTATION, also=("iterations", "mu_w")
)
# For each command, what it never reads.
IGNORED = {
    "channel": _NO_DETECTOR
    | _because(
        "this command sends no signal",
        Scope.USERS,
        Scope.IMPAIRMENT,
        also=["codes", "uplink", "modulation"],
    ),
    "transmit": _NO_DETECTOR | {"oversampling": "--samples-per-chip sets the rate"},
    "detect": _because("it describes a simulated link", *CHANNEL, Scope.IMPAIRMENT),
    "paper": _NO_RTL | {"track": "the paper's detectors freeze after their training"},
    "view": _because("it changes no word", Scope.WIDTH),
    "ranges": _NO_RTL,
    "sensitivity": _NO_RTL,
    "soak": _NO_RTL | {"track": "the soak both trains and tracks"},
    "board build": _RUN_TIME,
    "board verilog": _RUN_TIME,
    "board serve": _RUN_TIME,
    "verify lint": _because("this command sends no signal", *LINK),
}
# What a command reads only if the algorithm has a preamble.
FOR_PREAMBLE = {"transmit": ("algorithm", "preamble_frames"), "detect": ("users",)}


def without_effect(
    command: str, points: Sequence[Settings], algorithms: Collection[Algorithm]
) -> dict[str, str]:
    """The reason for each setting that changes nothing when `command` runs these points."""
    reasons: dict[str, str] = {}
    if command not in WITH_WRAPPER:
        reasons |= _because("it belongs to the AXI wrapper, which is not built here", Scope.WRAPPER)
    if command in WITH_FRONT_END:
        reasons.pop("front_end", None)
    if command not in ("ber", "view") or not any(point.front_end for point in points):
        reasons |= _because("only `ber` and `view` with --front-end draw levels", Scope.CONVERTER)
    if command != "transmit" and not (command == "ber" and any(p.packets for p in points)):
        reasons |= _because(
            "only `ber --packets` and `transmit` send packets in a row", Scope.TRAFFIC
        )
    if all(point.channel in CHANNELS for point in points):
        reasons |= _because("the channel is not a file", Scope.CHANNEL_FILE)
    for spec in (spec for spec in fields(Settings) if "idle" in spec.metadata):
        is_idle, reason = spec.metadata["idle"]
        if all(map(is_idle, points)):
            reasons[spec.name] = reason
    # A user's own detector may read any setting.
    if not any(algorithm.is_own_detector for algorithm in algorithms):
        if command in ("ber", "hil", "view", "detect") and not any(map(_adapts_on_data, points)):
            reasons["update_interval"] = (
                "only pilots adapt here, at --train-interval; add --track, or --train-interval 0"
            )
        for name in settings_in(*TRAINING):
            if not any(_reads(algorithm, name) for algorithm in algorithms):
                reasons[name] = f"it is no setting of {' or '.join(algorithms)}"
        known = any(point.side_info == "known" for point in points)
        if command == "detect" and ("side_info" in reasons or not known):
            reasons |= _because("only SCE with --side-info known is told it", Scope.USERS)
    if command == "detect" and any(point.track for point in points):
        reasons.pop("forgetting", None)  # The synchroniser tracks with it too.
    reasons |= IGNORED.get(command, {})
    if command == "transmit":
        reasons.pop("carrier_hz", None)  # The recording names its carrier.
    if any(point.front_end for point in points):
        if command == "detect" and any(point.algorithm.has_preamble for point in points):
            reasons["users"] = "each packet's header gives its codes"
        # No midamble falls among the frames of a preamble, even if pilots take their place.
        read = FOR_PREAMBLE[command] if command == "transmit" else ("preamble_frames",)
        return {name: why for name, why in reasons.items() if name not in read}
    if command == "detect":
        reasons["carrier_hz"] = "only --front-end takes the drift from the carrier"
    if any(point.algorithm.has_preamble for point in points):
        return {
            name: why for name, why in reasons.items() if name not in FOR_PREAMBLE.get(command, ())
        }
    if command == "transmit":
        reason = "only sce-golay and --front-end send packets"
        reasons |= _because(reason, Scope.TRAFFIC, also=FOR_PREAMBLE[command])
    return reasons


def _adapts_on_data(settings: Settings) -> bool:
    """Whether the update interval counts. It also stands in for a training interval of 0."""
    return settings.track or settings.carrier_loop or not settings.train_interval


def _reads(algorithm: Algorithm, name: str) -> bool:
    if name == "cancellation_passes":
        return algorithm.cancels
    if algorithm.has_preamble:
        return algorithm.uses(name)
    if name in settings_in(Scope.ADAPTATION):
        return algorithm.adaptive
    estimates = algorithm.adaptive and algorithm.scheme == Scheme.SCE
    return algorithm.uses(name) or (
        estimates and name in (*settings_in(Scope.ESTIMATOR), "forgetting")
    )
