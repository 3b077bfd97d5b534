"""A file past a limit is refused before its numbers are loaded or its taps are made."""

import tracemalloc

import numpy as np
import pytest

from scfde.model.errors import InputError
from scfde.model.io.channels import readers
from tests.model.io.channels.files import read, write


def hollow(path, shape):
    """An array of zeros that takes no room on the disk."""
    np.lib.format.open_memmap(path, "w+", np.complex128, shape)
    return path


def long_text(path):
    with path.open("wb") as file:
        file.truncate(readers.MAX_TEXT_BYTES + 1)
    return path


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda at: write(at / "far.csv", "delay_us,re,im\n0,1,0\n4000,1,0"), {}),
        (lambda at: write(at / "far.csv", "tap,re,im\n0,1,0\n30000000,1,0"), {}),
        (lambda at: write(at / "long.csv", "0.5\n" * 1_100_000), {}),
        (lambda at: write(at / "wide.csv", "0.5," * 1_100_000), {}),
        (lambda at: long_text(at / "huge.csv"), {}),
        (lambda at: hollow(at / "2gb.npy", (2**14, 2**13)), {}),
        (lambda at: hollow(at / "long.npy", (2**24,)), {}),
        (lambda at: hollow(at / "slow.npy", (2**12, 2**12)), {"rate": 1e9}),
    ],
    ids=range(8),
)
def test_a_refusal_takes_little_memory(tmp_path, make, options):
    path = make(tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="past the limit"):
            read(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_long_list_of_realisations_keeps_its_order(tmp_path):
    labels = np.random.default_rng(0).permutation(2000)
    rows = [f"{label},{ns},{label + 1}" for ns in (0, 1) for label in labels]
    channels, _ = read(write(tmp_path / "many.csv", "\n".join(["run,delay_ns,h", *rows])))
    np.testing.assert_array_equal(channels.taps[:, [0, 8]], np.c_[labels, labels] + 1)
