"""Checking, parsing and storing settings."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from scfde.model.errors import InputError
from scfde.model.settings import Settings


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"users": 9}, "9 users but only 8 codes"),
        ({"users": 3, "codes": [0, 1]}, "list more codes"),
        ({"users": 7, "joining_users": 2}, "9 users"),
        ({"codes": [0, 1, 1]}, "different rows"),
        ({"codes": [0, 1, 8]}, "from 0 to 7"),
        ({"prefix": 257}, "prefix = 257 is longer"),
        ({"taps": 257}, "taps = 257 is longer"),
        ({"forgetting": 0}, "above 0 and at most 1"),
        ({"forgetting": 1.01}, "above 0 and at most 1"),
        ({"spreading": 6}, "power of two"),
        ({"block_size": 1024, "spreading": 64}, "limit of 16384"),
        ({"block_size": 10**400}, "from 1 to 1024"),
        ({"snr_db": float("nan")}, "must be a number"),
        ({"snr_db": "ten"}, "must be a number"),
        ({"users": 2.5}, "whole number"),
        ({"users": True}, "whole number"),
        ({"users": None}, "whole number"),
        ({"track": 0}, "true or false"),
        ({"algorithm": "da-rsl"}, "did you mean 'da-rls'"),
        ({"forgeting": 0.9}, "did you mean 'forgetting'"),
        ({"snr-db": 1, "SNR_DB": 2}, "given twice"),
    ],
)
def test_impossible_settings_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        Settings.from_dict(values)


def test_values_take_their_fields_types_and_survive_json():
    settings = Settings(
        users=np.int64(2), snr_db=7, codes=np.array([3, 1]), other_users_db=3, channel="CM3"
    )
    assert (settings.codes, settings.other_users_db, settings.channel) == ((3, 1), (3.0,), "cm3")
    assert Settings.from_dict(json.loads(json.dumps(settings.to_dict()))) == settings


def test_unstated_defaults_shrink_to_small_sizes():
    settings = Settings.from_dict({"block_size": 8, "spreading": 2, "prefix": 3})
    assert (settings.users, settings.taps) == (2, 16)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("join-block", "1e3", 1000),
        ("track", "Yes", True),
        ("codes", "[3, 1 2]", (3, 1, 2)),
        ("interferer_db", "none", None),
        ("channel", "My File.npy", "My File.npy"),
    ],
)
def test_text_is_parsed(name, text, value):
    assert Settings.parse(name, text) == value


def test_the_manual_lists_every_setting():
    manual = (Path(__file__).parents[2] / "docs" / "link.md").read_text(encoding="utf-8")
    for spec in fields(Settings):
        assert f"| `{spec.name}` |" in manual
        assert spec.metadata["doc"] in manual


def test_the_default_taps_follow_the_prefix_on_a_whole_channel():
    sizes = {"block_size": 64, "prefix": 358}
    channels = "cm2", "cm2-paper"
    assert [Settings.from_dict(sizes | {"channel": name}).taps for name in channels] == [357, 34]


def test_text_means_in_python_what_it_means_as_an_option():
    typed = Settings(snr_db="1e1", track="no", codes="1, 2 4", interferer_db="off")
    assert typed == Settings(snr_db=10, track=False, codes=(1, 2, 4))
