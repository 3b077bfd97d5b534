import pytest

from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.settings import default_training
from scfde.studies.io.config import combinations, read_config, setting_values


@pytest.mark.parametrize(
    ("name", "given", "values"),
    [
        ("snr_db", "0:2:6", [0, 2, 4, 6]),
        ("snr_db", "0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("snr_db", "4:-4:−4, 9", [4, 0, -4, 9]),
        ("snr_db", "0:4:10", [0, 4, 8]),
        ("users", "1:3", [1, 2, 3]),
        ("users", [1, 7.0], [1, 7]),
        ("track", "yes,False", [True, False]),
        ("algorithm", "DA-RLS, c:/own.py:Mine", ["da-rls", "c:/own.py:Mine"]),
        ("codes", "3,1,2", [(3, 1, 2)]),
        ("codes", "3,1;0,2", [(3, 1), (0, 2)]),
        ("codes", [[3, 1], [0, 2]], [(3, 1), (0, 2)]),
        ("other_users_db", 6, [(6.0,)]),
        ("interferer_db", "none,-3", [None, -3]),
    ],
)
def test_values_as_people_write_them(name, given, values):
    assert setting_values(name, given) == values


@pytest.mark.parametrize(
    "text", ["0:0:4", "4:1:0", "0:1e-9:9", "1:2:3:4", "a:b", "nan", "1,,2", ""]
)
def test_bad_values_name_their_setting(text):
    with pytest.raises(InputError, match="snr_db"):
        setting_values("snr_db", text)


def test_a_sweep_has_a_stated_limit():
    with pytest.raises(InputError, match="limit of 10,000"):
        combinations({"snr_db": range(200), "prefix": range(200)})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it(tmp_path, encoding):
    (tmp_path / "h.npy").touch()
    text = "# µ\r\nSeed = 3\r\n[Link]\r\nSNR = [1, 2]\r\nUpdate-Interval='4'\r\nchannel='h.npy'"
    (file := tmp_path / "study.toml").write_bytes(text.encode(encoding))
    config = read_config(file)
    channel = [str(tmp_path / "h.npy")]
    assert config.settings == {"snr_db": [1, 2], "update_interval": [4], "channel": channel}
    assert config.options == {"seed": 3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("forgeting = 0.9", "did you mean 'forgetting'"),
        ("format = 3\nnovelty = 1", "upgrade"),
        ("novelty = 1\nformat = 3", "upgrade"),
        ("snr = 1\n[link]\nsnr_db = 2", "given twice"),
        ("# nothing", "no settings"),
        ("seed = ''", "seed is empty"),
        ("users = 2.5", "whole number"),
        ("users = []", "empty list"),
        ("learning = []", "learning is empty"),
        ("join_block = '1,000'", "commas divide a list"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("delta = 0,25", "not valid TOML"),
        ("delta = '0,25'", "decimal comma"),
        ("snr_db = '7,5'", "decimal comma"),
    ],
)
def test_a_faulty_file_is_named_with_its_cause(tmp_path, text, cause):
    (file := tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=f"study.toml.*{cause}"):
        read_config(file)


@pytest.mark.parametrize("text", ["train = '1,500'", "snr = '0:2,5:10'"])
def test_a_comma_that_may_belong_to_a_number_is_pointed_out(tmp_path, text):
    (file := tmp_path / "study.toml").write_text(text)
    with pytest.warns(ScfdeWarning, match="is read as a list"):
        read_config(file)


def read_settings(tmp_path, text):
    (file := tmp_path / "study.toml").write_text(text)
    config = read_config(file)
    (settings,) = combinations(config.settings)
    return settings, config.default_training or default_training(settings)


CORE = "channel = 'cm4'\nupdate_interval = 8\npackets = true\n"


def test_format_1_keeps_its_cut_its_training_and_its_buffer(tmp_path):
    settings, training = read_settings(tmp_path, f"{CORE}format = 1")
    assert (settings.kept_taps, settings.intervals, settings.buffer_blocks) == (100, (8, 8), 0)
    assert training == 500
    stated, _ = read_settings(tmp_path, f"{CORE}format = 1\nchannel_cut = 0\ntrain_interval = 2")
    assert (stated.kept_taps, stated.intervals) == (None, (8, 2))


@pytest.mark.parametrize("version", ["", "format = 2"])
def test_any_other_file_takes_the_defaults(tmp_path, version):
    settings, training = read_settings(tmp_path, CORE + version)
    assert (settings.kept_taps, settings.intervals, settings.buffer_blocks) == (None, (8, 1), 256)
    assert training == 100
