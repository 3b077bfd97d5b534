"""Turns `settings.channel` into impulse responses."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfde.model.detector import Complex
from scfde.model.errors import InputError
from scfde.model.link import ieee
from scfde.model.link.streams import Stream, generator
from scfde.model.settings import CHANNELS, Settings

__all__ = ["Response", "channel_count", "impulse_response"]


class Response(NamedTuple):
    """A whole impulse response from its first arrival, at any scale: `rate` taps a second."""

    taps: Complex
    rate: float


def impulse_response(settings: Settings, seed: int = 0, realization: int = 0) -> Response:
    """The channel of one realisation. A file gives its row `realization`, wrapping round."""
    if settings.channel == "awgn":
        return Response(np.ones(1, dtype=np.complex128), ieee.RATE)
    if settings.channel in ieee.MODELS:
        return Response(_drawn(settings.channel, seed, realization), ieee.RATE)
    rows = _read(Path(settings.channel))
    return Response(rows[realization % len(rows)], settings.channel_rate)


def channel_count(settings: Settings) -> int | None:
    """How many responses a channel file holds; None for a model, which has no end of them."""
    return None if settings.channel in CHANNELS else len(_read(Path(settings.channel)))


@functools.lru_cache(maxsize=128)
def _drawn(model: str, seed: int, realization: int) -> Complex:
    """Cached, because a study meets the same channel at every SNR and with every algorithm."""
    taps = ieee.draw(model, generator(seed, realization, Stream.CHANNEL)).from_first_arrival
    taps.flags.writeable = False
    return taps


def _read(path: Path) -> Complex:
    if not path.is_file():
        raise InputError(f"channel {str(path)!r} is not cm1 to cm9, awgn or an existing file")
    try:
        return np.atleast_2d(np.load(path, allow_pickle=False)).astype(np.complex128)
    except (OSError, ValueError, TypeError, EOFError):
        raise InputError(f"{path} is not a .npy array of realisations × taps") from None
