"""Monte-Carlo studies of the bit error rate, the same on every engine."""

from scfde.studies.ber.plan import Plan
from scfde.studies.ber.results import Record, Results, load_results
from scfde.studies.ber.study import run_study
from scfde.studies.ber.trials import LinkTrial, Outcome, Run, Trial, sweep

__all__ = [
    "LinkTrial",
    "Outcome",
    "Plan",
    "Record",
    "Results",
    "Run",
    "Trial",
    "load_results",
    "run_study",
    "sweep",
]
