# amaranth: UnusedElaboratable=no
"""The update rules, one in each file. A rule gives a direction and a step for every bin."""

from scfde.fixedpoint.formats import Formats
from scfde.model.algorithms import implementation
from scfde.model.settings import Settings
from scfde.rtl.core.rules.base import UpdateRule


def update_rule(settings: Settings, formats: Formats) -> UpdateRule:
    """The unit of the settings' algorithm."""
    settings.algorithm.check_hardware()
    unit = implementation(__name__, settings.algorithm)
    rule: UpdateRule = unit(settings, formats)
    return rule
