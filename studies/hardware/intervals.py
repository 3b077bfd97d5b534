"""A study's update intervals, beside those at which the core keeps up with its input."""

from collections.abc import Iterable
from dataclasses import replace

from scfde.model.errors import InputError
from scfde.model.settings import core_name
from scfde.studies.ber import Trial
from scfde.studies.hardware.hil import free_running


def at_core_intervals(trial: Trial) -> Trial:
    """The trial with the update interval that `export` gives its core. A bound stays as it is."""
    if trial.settings.algorithm.has_hardware:
        return replace(trial, settings=free_running(trial.settings, trial.engine.formats))
    if trial.settings.algorithm.adaptive:
        raise InputError(f"{trial.algorithm} has no core; give it --update-interval instead")
    return trial


def stall_remark(trials: Iterable[Trial]) -> str | None:
    """A sentence, if a bit-true study adapts on its data more often than the core could.

    The training needs none, since an exported core trains as its study does.
    """
    needs: dict[str, None] = {}
    for trial in trials:
        settings = trial.settings
        if trial.engine.name != "float" and (settings.track or settings.carrier_loop):
            least = free_running(settings, trial.engine.formats).update_interval
            if settings.update_interval < least:
                needs[f"{least} for {core_name(settings)}"] = None
    sentence = (
        "A core that adapted on its data this often would stall its input: it needs an update "
        f"interval of {', '.join(needs)}. --core-intervals gives a study those of the export."
    )
    return sentence if needs else None
