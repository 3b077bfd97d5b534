"""A suite on a channel file."""

import logging

import pytest

from scfde.model.errors import ScfdeWarning
from scfde.model.link.source import channel_count
from scfde.model.settings import Settings
from scfde.studies.pool import Pool
from scfde.studies.wordlength.scenarios import Scenario, Suite


def responses(scenario, seed, realization):
    return channel_count(scenario.settings)


def test_the_file_is_announced_and_warned_of_once(tmp_path, caplog):
    (path := tmp_path / "paths.csv").write_text("delay_ns,gain,snr\n0,1,9\n2.5,0.5,3\n")
    suite = Suite(tuple(Scenario(Settings(channel=str(path), prefix=p)) for p in (35, 40)))
    caplog.set_level(logging.INFO, "scfde")
    with Pool(2) as pool, pytest.warns(ScfdeWarning, match="not used") as said:
        assert set(suite.map(responses, pool)[0]) == {1}
    assert (caplog.text.count("read paths.csv"), len(said)) == (1, 1)
