"""A short soak."""

import pytest

from scfde.model.errors import InputError
from scfde.model.settings import Settings
from scfde.studies.wordlength.soak import UPSETS, SoakPlan, soak
from tests.studies.wordlength.test_defaults import long_apart_from


@pytest.mark.parametrize("algorithm", long_apart_from("da-rls"))
def test_the_default_formats_recover_from_every_upset(algorithm):
    # Another seed than the one on which the search soaked them.
    episodes = {e.upset: e for e in soak(Settings(algorithm=algorithm), plan=SoakPlan(0, seed=7))}
    assert list(episodes) == list(UPSETS)
    assert max(episode.loss_db for episode in episodes.values()) <= 0.1
    assert all(episode.recovered_after is not None for episode in episodes.values())
    assert episodes["clipping"].saturations > 1000 + 10 * episodes["none"].saturations
    # DA-CG forgets within a few blocks, and a preamble's taps last only for their packet.
    if algorithm not in ("da-cg", "sce-golay"):
        assert episodes["change of channel"].recovered_after > 0


def test_the_plan_runs_at_least_the_blocks_asked_for():
    plan = SoakPlan()
    assert 10**7 <= plan.total < 10**7 + 100
    assert plan.rounds > 1
    assert plan.upset > 100_000
    with pytest.raises(InputError, match="at least 4000"):
        SoakPlan(recovery=100)
    with pytest.raises(InputError, match="above the limit of 10,000,000,000"):
        SoakPlan(10**15)
