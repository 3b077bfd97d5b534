"""A channel in random formats, units, orientations and headings is itself, if need be by hints."""

import random

import numpy as np
import pytest

from scfde.model.errors import InputError
from tests.model.io.channels.files import (
    assert_same,
    decaying,
    following_hints,
    is_same,
    read,
    text,
    write,
)

FILES = 100
TIMES = {"s": 1e-9, "ms": 1e-6, "us": 1e-3, "µs": 1e-3, "ns": 1, "nsec": 1, "ps": 1e3}
DELAYS = ("delay", "tau", "time", "t", "excess delay", "PathDelays", "Laufzeit", "viive", "ToA")
LEVELS = ("power", "gain", "magnitude", "level", "Leistung", "amplitude", "teho")
DECIBELS = ("dB", "dBm", "dBFS", "dBc", "dBW", "dBV")


def heading(pick, name, unit, plain):
    styles = ["{}_{}"] if plain else ["{}_{}", "{} ({})", "{} [{}]", "{}/{}", "{} in {}"]
    styles += ["{}{}"] if len(name) > 2 and len(unit) > 1 else []
    whole = (pick(styles).format(name, unit) if unit else name).replace("µ", "u" if plain else "µ")
    whole = whole.replace(" ", "_") if plain else whole
    return pick([whole, whole, whole.lower(), whole.upper().replace("Μ", "µ")])


def gain_columns(pick, gains, plain):
    """The gains in one of the ways that hold all there is to know of them."""
    size, levels = abs(gains), 20 * np.log10(abs(gains))
    if gains.imag.any() and pick([True, False]):
        real, imaginary = pick([("re", "im"), ("Real", "Imag"), ("I", "Q"), ("h_re", "h_im")])
        whole = {pick(["h", "cir", "gain", "taps", "PathGains", "z"]): gains}
        return pick([whole, {real: gains.real, imaginary: gains.imag}])
    name, unit, values = pick(
        [
            (pick(LEVELS), pick(DECIBELS), levels - pick([0, 60])),
            (pick(["power", "gain", "magnitude"]), "", levels - levels.max() - pick([0, 60])),
            (pick(["attenuation", "loss", "path loss"]), pick(["dB", ""]), 80 - levels),
            (pick(["amplitude", "magnitude", "abs"]), pick(["", "V", "linear"]), size),
            (pick(["power", "pdp"]), pick(["", "mW", "lin"]), size**2),
        ]
    )
    columns = {heading(pick, name, unit, plain): values}
    if gains.imag.any():
        unit = pick(["deg", "rad"])
        columns[heading(pick, pick(["phase", "angle"]), unit, plain)] = np.angle(
            gains, unit == "deg"
        )
    return columns


def random_file(folder, seed):
    """A file, and the taps at 8 GHz that it stands for."""
    pick = (dice := random.Random(seed)).choice
    count, listed = pick([1, 1, 3, 12]), pick([True, False])
    at = np.cumsum([0, *dice.choices(range(1, 9), k=pick([3, 9]))]) if listed else np.arange(48)
    gains = decaying(count, len(at), seed)
    gains = pick([gains, gains, abs(gains)])
    wanted = np.zeros((count, at[-1] + 1), complex)
    wanted[:, at] = gains

    name = pick(["c.csv", "c.csv", "c.npz", "c.mat", "v73.mat", "c.npy"])
    plain = name != "c.csv"
    columns = gain_columns(pick, gains, plain)
    delays, word = {}, pick(DELAYS)
    if listed or pick([True, False]):
        unit = pick(list(TIMES))
        shown = pick([unit, ""]) if unit in ("s", "ns") else unit
        delays = {heading(pick, word, shown, plain): at / 8 * TIMES[unit]}
    if name == "c.npy" or (not plain and pick([True, False, False])):
        return write(
            folder / name, bare(pick, gains, at / 8 * pick([1, 1e-9]), listed, plain)
        ), wanted
    if plain:
        turn = pick([np.transpose, np.asarray, np.squeeze])
        arrays = {key: turn(values) for key, values in columns.items()} | delays
        nested = name.endswith("mat") and pick([True, False])
        return write(folder / name, {"data": arrays} if nested else arrays), wanted
    return write(folder / name, table(dice, delays, columns, count)), wanted


def bare(pick, gains, delays, listed, binary):
    if listed:
        real = not gains.imag.any()
        parts = [[delays, g.real] if real else [delays, g.real, g.imag] for g in gains]
        matrix = pick([np.vstack([delays, gains]), np.concatenate(parts)])
    elif len(gains) == 1 and pick([True, False]):
        matrix = np.vstack([gains.real, gains.imag])
        if binary:  # Two real rows of an array stand for two responses.
            return matrix.T
    else:
        matrix = gains
    return pick([matrix, matrix.T])


def table(dice, delays, columns, count):
    if count > 1 and dice.random() < 0.5:
        columns = {f"{key} {n + 1}": v[n] for n in range(count) for key, v in columns.items()}
        columns = delays | columns
    else:
        length = next(iter(columns.values())).shape[1]
        columns = {key: np.tile(v, count) for key, v in delays.items()} | {
            key: values.ravel() for key, values in columns.items()
        }
        if count > 1:
            columns[dice.choice(["realization", "Run", "channel"])] = np.repeat(
                range(count), length
            )
        columns = dict(dice.sample(list(columns.items()), len(columns)))
    separator = dice.choice([",", ";", "\t"])
    if dice.random() < 0.2:
        rows = (
            key + text("", [v], separator).replace("\n", separator) for key, v in columns.items()
        )
        return "\n".join(rows)
    return text(separator.join(columns), np.column_stack(list(columns.values())), separator)


def outcome(folder, seed):
    path, wanted = random_file(folder, seed)
    try:
        channels, _ = read(path)
    except InputError:
        assert any(is_same(found, wanted) for found in following_hints(path)), seed
        return "refused"
    assert_same(channels, wanted)
    return "read"


@pytest.mark.parametrize("batch", range(4))
def test_a_channel_is_read_as_itself_or_its_hints_lead_there(tmp_path, batch):
    outcomes = [outcome(tmp_path, FILES * batch + n) for n in range(FILES)]
    assert outcomes.count("read") > FILES / 2  # Refusing everything is no way to pass.
