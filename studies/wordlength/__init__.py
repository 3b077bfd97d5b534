"""Word lengths: ranges, sweeps, and the search for the cheapest formats within a loss budget.

>>> from scfde.fixedpoint.formats import Formats
>>> from scfde.model.settings import Settings
>>> from scfde.studies.pool import Pool
>>> suite = Suite((Scenario(Settings(snr_db=10)),), channels=2)
>>> with Pool(1) as pool:
...     (loss,) = measure_loss(suite, [Formats.default("da-rls")], pool)
>>> loss.db < 0.1
True
"""

from scfde.studies.wordlength.loss import Cell, Loss, measure_loss
from scfde.studies.wordlength.ranges import Survey, survey
from scfde.studies.wordlength.scenarios import Scenario, Suite, standard_scenarios
from scfde.studies.wordlength.search import Point, Search
from scfde.studies.wordlength.sensitivity import Reading, Sweep, bits_needed, sensitivity

__all__ = [
    "Cell",
    "Loss",
    "Point",
    "Reading",
    "Scenario",
    "Search",
    "Suite",
    "Survey",
    "Sweep",
    "bits_needed",
    "measure_loss",
    "sensitivity",
    "standard_scenarios",
    "survey",
]
