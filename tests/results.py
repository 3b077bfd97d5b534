"""Comparing results that different processes computed."""

import pytest


def same_counts(result):
    """Equals a result with the same counts and texts, and the same floats to nine digits.

    A kernel that was just compiled and one from the cache may fuse their products differently.
    """
    if isinstance(result, dict):
        return {key: same_counts(value) for key, value in result.items()}
    if isinstance(result, list):
        return [same_counts(value) for value in result]
    return pytest.approx(result, rel=1e-9, abs=0) if isinstance(result, float) else result
