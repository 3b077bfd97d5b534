"""A setting means the same in Python and on a command line."""

import pytest

from scfde.model.errors import InputError
from scfde.model.settings import Settings


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("channel_columns", "re,im", ("re", "im")),
        ("channel_columns", "x=delay_us, rssi=skip", ("x=delay_us", "rssi=skip")),
        ("channel_units", "ps,dB", ("ps", "db")),
        ("codes", "3 1 2", (3, 1, 2)),
        ("other_users_db", "-3,6", (-3.0, 6.0)),
    ],
)
def test_a_list_as_text(name, text, value):
    assert getattr(Settings(**{name: text}), name) == Settings.parse(name, text) == value


def test_a_wrong_item_in_the_text_is_named():
    with pytest.raises(InputError, match="'feet'"):
        Settings(channel_units="db,feet")
