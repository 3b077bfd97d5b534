"""Operation counts."""

import pytest

from scfde.model.complexity import paper_operations, structured_operations
from scfde.model.detectors.direct import lms
from scfde.model.errors import InputError
from scfde.model.settings import Settings

# Table II at M = 256, N = 32, Nc = 8, L = 34 and c = 8.
TABLE = {
    "sce-lms": (17408, 17954),
    "sce-rls": (93704, 402968),
    "sce-cg": (142104, 148552),
    "da-lms": (16384, 16416),
    "da-rls": (36352, 44800),
    "da-cg": (135152, 135440),
}


@pytest.mark.parametrize("algorithm", TABLE)
def test_table_ii_and_what_the_structure_saves(algorithm):
    settings = Settings(algorithm=algorithm)
    assert paper_operations(settings) == TABLE[algorithm]
    assert 0 < structured_operations(settings).multiplications < TABLE[algorithm][1] / 5


def test_the_variants_are_not_in_the_paper():
    geared = Settings(algorithm="da-cg-geared")
    assert paper_operations(geared) is None
    assert structured_operations(geared) == structured_operations(Settings(algorithm="da-cg"))


def test_an_algorithm_without_a_count_is_refused(monkeypatch):
    with pytest.raises(InputError, match="mmse has no update rule"):
        structured_operations(Settings(algorithm="mmse"))
    monkeypatch.setattr(lms, "RULE", lms.RULE._replace(costs=None))
    with pytest.raises(InputError, match="da-lms has no operation count"):
        structured_operations(Settings(algorithm="da-lms"))
