"""Making channel files, and reading them back with what scfde says of them."""

import re
import warnings

import numpy as np
from scipy.io import savemat

from scfde.model.errors import InputError
from scfde.model.io.channels import read_channels
from scfde.model.link.channel_survey import statistics
from scfde.model.settings import Settings
from tests.model.io.tables.matlab_files import save_v73

OF_THE_LINK = "narrower in bandwidth"


def decaying(responses, taps, seed=0):
    noise = np.random.default_rng(seed).normal(size=(responses, taps, 2)) @ [1, 1j]
    return (noise + 3 * np.eye(1, taps)) * np.exp(-6 * np.arange(taps) / taps)


def text(heading, rows, separator=","):
    cells = [[f"{v:.12g}" if v.imag else f"{v.real:.12g}" for v in row] for row in np.array(rows)]
    return "\n".join([heading, *map(separator.join, cells)])


def write(path, content):
    """Text as it is, and arrays in the format of the suffix. v73.mat gets that version."""
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif path.suffix == ".npy":
        np.save(path, content)
    elif path.suffix == ".npz":
        np.savez(path, **content)
    elif path.suffix == ".mat":
        (save_v73 if path.stem == "v73" else savemat)(path, content)
    else:
        path.write_text(text("", content))
    return path


def read(path, **options):
    """The channels, and the warnings about the file itself as one text."""
    settings = Settings.from_dict({f"channel_{name}": value for name, value in options.items()})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        channels = read_channels(path, settings)
    said = [str(warning.message) for warning in caught]
    return channels, "\n".join(line for line in said if OF_THE_LINK not in line)


def hints(refusal):
    """The options of each remedy that a refusal offers."""
    value = r"(?!--)[^\s;]*[^\s;,]"
    pattern = rf"--channel-(\w+) ({value}(?: or {value})*)(?:, together with --channel-axis (\w+))?"
    return [
        {name: one.strip("'")} | ({"axis": axis} if axis else {})
        for name, values, axis in re.findall(pattern, str(refusal))
        for one in values.split(" or ")
    ]


def following_hints(path, steps=4, **options):
    """Every reading that a user can reach by typing what the refusals offer."""
    try:
        yield read(path, **options)[0]
    except InputError as refusal:
        for hint in hints(refusal) if steps else ():
            yield from following_hints(path, steps - 1, **options | hint)


def is_same(channels, wanted):
    try:
        assert_same(channels, wanted)
    except AssertionError:
        return False
    return True


def spread_ns(channels):
    return np.mean([statistics(taps).rms_delay_ns for taps in channels.taps])


def exact_spread_ns(delays_ns, gains):
    power = np.abs(gains) ** 2 / np.sum(np.abs(gains) ** 2)
    return np.sqrt(power @ (delays_ns - power @ delays_ns) ** 2)


def on_taps(delays_ns, gains):
    """The taps at 8 GHz of paths that lie on them."""
    taps = np.zeros(round(8 * max(delays_ns)) + 1, complex)
    taps[np.rint(8 * np.array(delays_ns)).astype(int)] = gains
    return taps


def assert_same(channels, wanted):
    """Equal but for one scale, and for zeros at the end."""
    wanted, found = np.atleast_2d(wanted), channels.taps
    assert len(found) == len(wanted), channels.description
    length = max(found.shape[1], wanted.shape[1])
    found, wanted = (np.pad(x, [(0, 0), (0, length - x.shape[1])]) for x in (found, wanted))
    np.testing.assert_allclose(
        found / abs(found).max(),
        wanted / abs(wanted).max(),
        atol=1e-5,
        err_msg=channels.description,
    )
