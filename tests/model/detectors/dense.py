"""The paper's equations as printed, in dense matrices: the oracle for the detectors.

It shares nothing with them but the settings and the table of algorithms.
"""

import numpy as np
from scipy.linalg import circulant, dft, hadamard

from scfde.model.algorithms import TABLE, Scheme

# A rule that is added to the table is tested against its own NumPy form, in test_rules.py.
RULES = (None, "lms", "rls", "cg", "cg_averaged")
FILTERS = [name for name, row in TABLE.items() if not row.knows_symbols]
KNOWN = [name for name in FILTERS if TABLE[name].rule in RULES and not TABLE[name].has_preamble]


def herm(matrix):
    return matrix.conj().T


class Matrices:
    """The constant matrices of sections II and III."""

    def __init__(self, settings):
        n, nc, m = settings.block_size, settings.spreading, settings.block_chips
        self.settings = settings
        self.f, self.f_n = dft(m, "sqrtn"), dft(n, "sqrtn")
        self.f_ml = np.sqrt(m) * self.f[:, : settings.taps]
        self.i_e = np.tile(np.eye(n), (nc, 1))
        self.codes = hadamard(nc)[list(settings.active_codes)] / np.sqrt(nc)
        self.d = np.kron(np.eye(n), self.codes[:1].T)
        self.despreader = self.d.T @ herm(self.f)

    def diagonalised(self, column):
        padded = np.pad(column, (0, len(self.f) - len(column)))
        return self.f @ circulant(padded) @ herm(self.f)

    def sce_mmse(self, truth):
        """Dᴴ·Fᴴ·C_MMSEᴴ, which takes z to the symbols."""
        channel = self.diagonalised(truth.channel)
        seen = channel @ self.f @ np.kron(np.eye(self.settings.block_size), self.codes.T)
        c = np.linalg.solve(seen @ herm(seen) + truth.noise_variance * np.eye(len(seen)), channel)
        return self.despreader @ herm(c)

    def da_mmse(self, truth):
        """F_Nᴴ·W_MMSEᴴ."""
        channel = self.diagonalised(truth.channel) / np.sqrt(self.settings.spreading)
        users = [channel @ self.diagonalised(code) @ self.i_e for code in self.codes]
        r = sum(user @ herm(user) for user in users) + truth.noise_variance * np.eye(len(self.f))
        return herm(self.f_n) @ herm(np.linalg.solve(r, users[0]))

    def wl_mmse(self, truth):
        """The matrix W for which Re(W·z) has the least error, solved in real numbers."""
        spread = self.f @ np.kron(np.eye(self.settings.block_size), self.codes.T)
        seen = self.diagonalised(truth.channel) @ spread
        seen = np.vstack((seen.real, seen.imag))
        r = seen @ seen.T + truth.noise_variance / 2 * np.eye(len(seen))
        of_real, of_imaginary = np.split(np.linalg.solve(r, seen[:, :: len(self.codes)]), 2)
        return (of_real - 1j * of_imaginary).T

    def seen(self, truth):
        """For each user, the matrix from the ±1 of a block to [Re; Im] of its chips."""
        channels = [truth.channel] * truth.users if truth.uplink is None else truth.uplink
        parts = [[1]] if self.settings.modulation == "bpsk" else np.array([[1, 1j]]) / np.sqrt(2)
        for channel, code in zip(channels[: truth.users], self.codes, strict=False):
            spread = np.kron(np.eye(self.settings.block_size), code[:, None] * parts)
            seen = circulant(np.pad(channel, (0, len(self.f) - len(channel)))) @ spread
            yield np.vstack((seen.real, seen.imag))

    def cancelled(self, truth, block):
        """Soft cancellation in real numbers, with each value's own filter and no transform."""
        a, users = np.hstack(list(self.seen(truth))), truth.users
        chips, expected = np.concatenate((block.real, block.imag)), np.zeros(a.shape[1])
        for _ in range(self.settings.cancellation_passes + 1):
            rho = np.maximum(1 - (expected.reshape(users, -1) ** 2).mean(axis=1), 1e-3)
            rho = np.repeat(rho, len(expected) // users)
            filters = np.linalg.solve(a * rho @ a.T + truth.noise_variance / 2 * np.eye(len(a)), a)
            mu = (filters * a).sum(axis=0)
            soft = expected + (chips - a @ expected) @ filters / mu
            expected = np.tanh(soft / (1 / mu - rho))
        return soft[: len(soft) // users]

    def sce_equalizer(self, taps, variance, users):
        """The diagonal of Ĉᴴ, times the K/Nc that brings a symbol to ±1."""
        load, channel = users / self.settings.spreading, self.f_ml @ taps
        return load * channel.conj() / (load * abs(channel) ** 2 + variance)

    def sce_filter(self, *estimates):
        """Step 3 of Table I, as the matrix that takes z to the symbols."""
        return self.despreader * self.sce_equalizer(*estimates)

    def sce_output(self, z, *estimates):
        return (self.sce_filter(*estimates) @ z).real


class Rule:
    """Step 2 of Table I, which has one form for both schemes: fit matrix·w to a target."""

    def __init__(self, settings):
        self.settings, self.algorithm, self.updates = settings, TABLE[settings.algorithm], 0
        direct = self.algorithm.scheme is Scheme.DA
        size = settings.block_chips if direct else settings.taps
        self.mu = settings.mu_w if direct else settings.mu_h
        self.w, self.p = np.zeros((2, size), complex)
        self.r = settings.delta * np.eye(size, dtype=complex)
        if self.algorithm.widely_linear:
            self.p, self.r = np.zeros(2 * size), settings.delta / 2 * np.eye(2 * size)

    def update(self, matrix, target):
        error = target - matrix @ self.w
        if self.algorithm.widely_linear:  # The unknowns are [Re w; Im w].
            matrix, error = np.hstack((matrix.real, -matrix.imag)), error.real
        adjoint = herm(matrix)
        descent = adjoint @ error
        if self.algorithm.uses("forgetting"):
            self.r *= self.settings.forgetting
            self.r += adjoint @ matrix
            self.p = self.settings.forgetting * self.p + adjoint @ target
        step = {
            "lms": lambda: self.mu * descent,
            "rls": lambda: np.linalg.solve(self.r, descent),
            "cg": lambda: self.cg(lambda d: adjoint @ (matrix @ d), descent),
            "cg_averaged": lambda: self.cg(lambda d: self.r @ d, self.p - self.r @ self.w),
        }[self.algorithm.rule]()
        if self.algorithm.geared:
            step /= 2 ** min(5, (self.updates // 16).bit_length())
        if self.algorithm.widely_linear:
            step = step[: len(self.w)] + 1j * step[len(self.w) :]
        self.w = self.w + step
        self.updates += 1

    def cg(self, multiply, descent):
        step, direction = np.zeros_like(descent), descent
        start = np.linalg.norm(descent)
        for _ in range(self.settings.iterations):
            if np.linalg.norm(descent) <= 1e-13 * start:
                break
            product = multiply(direction)
            alpha = np.vdot(descent, descent) / np.vdot(direction, product)
            step = step + alpha * direction
            following = descent - alpha * product
            beta = np.vdot(following, following) / np.vdot(descent, descent)
            descent, direction = following, following + beta * direction
        return step


def detect(settings, frames, symbols, modes, truth):
    """Soft symbols of an adaptive algorithm. Modes: 0 frozen, 1 train on `symbols`, 2 track."""
    paper, direct = Matrices(settings), TABLE[settings.algorithm].scheme is Scheme.DA
    rule, powers, soft = Rule(settings), [], []
    newest, next_due = (rule.w, 1.0, 1), 0
    for index, (frame, pilots, mode) in enumerate(zip(frames, symbols, modes, strict=True)):
        due = index == next_due
        if due:
            active = newest
            next_due += settings.intervals[int(mode == 1)]
        z = paper.f @ frame[settings.prefix :]
        y = herm(paper.f_n) @ paper.i_e.T * z
        soft.append((y @ active[0]).real if direct else paper.sce_output(z, *active))
        if direct and settings.modulation == "qpsk":
            soft[-1] = np.column_stack((soft[-1], (y @ active[0]).imag)).ravel()
        if not due or mode == 0:
            continue
        b = pilots if mode == 1 else np.where(soft[-1] < 0, -1, 1)
        if direct and settings.modulation == "qpsk":
            b = b[::2] + 1j * b[1::2]
        x = (paper.f @ (paper.d @ b))[:, None] * paper.f_ml
        rule.update(*((y, b) if direct else (x, z)))
        newest = (rule.w, truth.noise_variance, truth.users)
        if settings.side_info != "known":
            powers.append(np.vdot(z, z).real)
            taps = np.linalg.lstsq(x, z)[0] if settings.side_info == "estimated" else rule.w
            variance = np.linalg.norm(z - x @ taps) ** 2 / len(z)
            channel_power = np.linalg.norm(paper.f_ml @ rule.w) ** 2
            users = (np.mean(powers) - variance * len(z)) * settings.spreading / channel_power
            newest = (rule.w, variance, np.clip(int(users), 1, min(7, settings.spreading)))
    return np.array(soft)
