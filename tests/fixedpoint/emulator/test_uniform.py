import math

import numpy as np

from scfde.fixedpoint.emulator import uniform

PRIMES = (3, 5, 17, 257, 641, 65537, 274177, 6700417, 67280421310721)


def shortest_recurrence(bits):
    """Berlekamp-Massey over GF(2); bit i of the result is the coefficient of x^i."""
    current, previous, length, gap, window = 1, 1, 0, 1, 0
    for n, bit in enumerate(bits):
        window = window << 1 | bit
        if (current & window).bit_count() % 2:
            current, before = current ^ previous << gap, current
            if 2 * length <= n:
                previous, length, gap = before, n + 1 - length, 0
        gap += 1
    return current


def power_of_x(exponent, modulus):
    def times(a, b):
        product = 0
        for digit in bin(b)[2:]:
            product = product << 1 ^ a * int(digit)
            product ^= modulus * (product >> modulus.bit_length() - 1)
        return product

    result = 1
    for digit in bin(exponent)[2:]:
        result = times(times(result, result), 1 + int(digit))
    return result


def test_the_period_is_2_to_the_128_less_one():
    """The lowest output bit is linear in the state, and its polynomial is primitive."""
    period = 2**128 - 1
    assert math.prod(PRIMES) == period
    outputs = uniform.draw(np.array([[1, 2]], dtype=np.uint64), 512)[:, 0]
    polynomial = shortest_recurrence((outputs & 1).tolist())
    assert polynomial.bit_length() - 1 == 128
    assert power_of_x(period, polynomial) == 1
    assert all(power_of_x(period // prime, polynomial) != 1 for prime in PRIMES)


def test_different_seeds_give_different_states():
    """Seeding is linear over GF(2), so full rank says it of all 2¹²⁸ seeds."""
    single_bits = np.kron(np.eye(4, dtype=np.uint32), 1 << np.arange(32, dtype=np.uint32)[:, None])
    basis = []
    for low, high in uniform.seeded(single_bits).tolist():
        state = high << 64 | low
        for other in basis:
            state = min(state, state ^ other)
        basis.append(state)
    assert len(basis) == 128
    assert all(basis)


def test_a_field_may_straddle_two_generators():
    words = np.array([0xABC << 52, 0xFFFF_FFFF_FFFF_FDEF], dtype=np.uint64)
    assert uniform.field(words, 52, 24) == 0xDEFABC
