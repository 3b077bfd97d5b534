"""The independent random streams of a realisation."""

from enum import IntEnum

import numpy as np

from scfde.model.errors import InputError


class Stream(IntEnum):
    """What a stream is for. No setting enters one, so all runs share their random numbers."""

    CHANNEL = 0
    DATA = 1
    NOISE = 2
    IMPAIRMENTS = 3
    MESSAGES = 4
    ARRIVAL = 5
    ROWS = 6


def generator(seed: int, realization: int, stream: Stream, user: int = 0) -> np.random.Generator:
    """A NumPy generator, for what is drawn once per run, or once for each user of an uplink."""
    sequence = _sequence(seed, realization, stream)
    return np.random.default_rng(sequence.spawn(user)[-1] if user else sequence)


def key(seed: int, realization: int, stream: Stream) -> np.uint64:
    """The key of a counter-based stream, for what is drawn in every block."""
    return np.uint64(_sequence(seed, realization, stream).generate_state(1, np.uint64)[0])


def _sequence(seed: int, realization: int, stream: Stream) -> np.random.SeedSequence:
    for name, value in (("seed", seed), ("realization", realization)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} must be a whole number from 0 up, not {value!r}")
    return np.random.SeedSequence(int(seed), spawn_key=(int(realization), int(stream)))
