"""Turns `settings.channel` into impulse responses."""

import functools
import logging
import multiprocessing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.errors import InputError
from scfde.model.fields import Scope
from scfde.model.link import ieee
from scfde.model.link.streams import Stream, generator
from scfde.model.settings import CHANNELS, Settings, settings_in

if TYPE_CHECKING:
    from scfde.model.io.channels import MeasuredChannels

# The settings that affect how a file is read, and the warnings about it.
_READ_SETTINGS = ("chip_ns", *settings_in(Scope.CHANNEL_FILE))
# A study of a model may stop after so many draws, so a longer file of profiles is shuffled.
_ORDERED_PROFILES = 100
_log = logging.getLogger(__name__)


class Response(NamedTuple):
    """A whole impulse response from its first arrival, at any scale: `rate` taps per second."""

    taps: Complex
    rate: float


def impulse_response(
    settings: Settings, seed: int = 0, realization: int = 0, user: int = 0
) -> Response:
    """The channel of one realisation. A file gives its row `realization`, wrapping round.

    A profile of powers gets new random phases in every realisation. Each further `user` of an
    uplink has a draw of its own: of a model, of those phases, or of the file's other rows.
    """
    if settings.channel == "awgn":
        turns = generator(seed, realization, Stream.CHANNEL, user).random(1) if user else [0.0]
        return Response(np.exp(2j * np.pi * np.array(turns)), ieee.RATE)
    if settings.channel_model in ieee.MODELS:
        return Response(_drawn(settings.channel_model, seed, realization, user), ieee.RATE)
    measured = _measured(settings)
    rows, users = len(measured.taps), len(settings.active_codes)
    if user and rows < users and not measured.profiles:
        raise InputError(
            f"an uplink of {users} users needs a response for each, and {settings.channel_name} "
            f"holds {rows}; give more responses, or a profile of powers"
        )
    row = realization % rows
    if user and rows > 1:
        others = generator(seed, realization, Stream.ROWS).permutation(rows - 1)
        row = (row + 1 + int(others[(user - 1) % len(others)])) % rows
    if not measured.profiles:  # The zeros only pad it to the length of the file's longest.
        return Response(np.trim_zeros(measured.taps[row], "b"), measured.rate)
    if len(measured.profiles) > _ORDERED_PROFILES:
        row = _shuffled(len(measured.profiles))[row]
    random = generator(seed, realization, Stream.CHANNEL, user)
    return Response(measured.profiles[row].with_random_phases(random), measured.rate)


def channel_count(settings: Settings) -> int | None:
    """How many channels a file holds; None for a model or a profile, which can draw any number."""
    if settings.channel in CHANNELS:
        return None
    measured = _measured(settings)
    return None if measured.profiles else len(measured.taps)


def file_responses(settings: Settings) -> int:
    """How many responses or profiles a channel file holds; 0 for a model."""
    return 0 if settings.channel in CHANNELS else len(_measured(settings).taps)


def how_read(settings: Settings) -> str | None:
    """One line that says how a channel file was read; None for a model."""
    return None if settings.channel in CHANNELS else _measured(settings).description


def file_state(settings: Settings) -> tuple[int, ...]:
    """What changes when a channel file does, for the key of a cache; nothing for a model."""
    if settings.channel in CHANNELS:
        return ()
    state = Path(settings.channel).stat()
    return state.st_ino, state.st_mtime_ns, state.st_size


@functools.lru_cache(maxsize=128)
def _drawn(model: str, seed: int, realization: int, user: int) -> Complex:
    """Cached, because a study uses the same channel at every SNR and with every algorithm."""
    taps = ieee.draw(model, generator(seed, realization, Stream.CHANNEL, user)).from_first_arrival
    taps.flags.writeable = False
    return taps


@functools.lru_cache(maxsize=4)
def _shuffled(count: int) -> list[int]:
    return list(map(int, np.random.default_rng(0).permutation(count)))


def _measured(settings: Settings) -> "MeasuredChannels":
    path = Path(settings.channel)
    if not path.is_file():
        raise InputError(f"channel {str(path)!r} is no file, and none of {', '.join(CHANNELS)}")
    relevant = tuple((name, getattr(settings, name)) for name in _READ_SETTINGS)
    return _read(path, file_state(settings), relevant)


@functools.lru_cache(maxsize=4)
def _read(
    path: Path, state: tuple[int, ...], relevant: tuple[tuple[str, Any], ...]
) -> "MeasuredChannels":
    """Cached, so that a study reads the file and warns of it once, until its `state` changes."""
    from scfde.model.io.channels import read_channels

    channels = read_channels(path, Settings.from_dict(dict(relevant)))
    if multiprocessing.parent_process() is None:
        _announce(channels.description, state)
    return channels


@functools.lru_cache(maxsize=1024)
def _announce(description: str, state: tuple[int, ...]) -> None:
    """Cached, because a sweep reads one file for several links."""
    _log.info("%s", description)
