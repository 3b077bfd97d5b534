"""The paper's equations as printed, in dense matrices: the oracle for the detectors.

It shares nothing with them but the settings.
"""

import numpy as np
from scipy.linalg import circulant, dft, hadamard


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

    def diagonalised(self, column):
        padded = np.pad(column, (0, len(self.f) - len(column)))
        return self.f @ circulant(padded) @ herm(self.f)

    def sce_mmse(self, truth):
        """Dᴴ·Fᴴ·C_MMSEᴴ, which takes z to the symbols."""
        channel = self.diagonalised(truth.channel)
        seen = channel @ self.f @ np.kron(np.eye(self.settings.block_size), self.codes.T)
        c = np.linalg.solve(seen @ herm(seen) + truth.noise_variance * np.eye(len(seen)), channel)
        return self.d.T @ herm(self.f) @ herm(c)

    def da_mmse(self, truth):
        """F_Nᴴ·W_MMSEᴴ."""
        channel = self.diagonalised(truth.channel) / np.sqrt(self.settings.spreading)
        users = [channel @ self.diagonalised(code) @ self.i_e for code in self.codes]
        r = sum(user @ herm(user) for user in users) + truth.noise_variance * np.eye(len(self.f))
        return herm(self.f_n) @ herm(np.linalg.solve(r, users[0]))

    def sce_output(self, z, taps, variance, users):
        """Step 3 of Table I, times the K/Nc that brings a symbol to ±1."""
        load, channel = users / self.settings.spreading, self.f_ml @ taps
        c = channel / (load * abs(channel) ** 2 + variance)
        return load * (self.d.T @ (herm(self.f) @ (c.conj() * z))).real


class Rule:
    """Step 2 of Table I, which has one form for both schemes: fit matrix·w to a target."""

    def __init__(self, settings, size, mu):
        self.settings, self.mu, self.updates = settings, mu, 0
        self.w, self.p = np.zeros((2, size), complex)
        self.r = settings.delta * np.eye(size)

    def update(self, matrix, target):
        rule = self.settings.algorithm.split("-", 1)[1]
        error = target - matrix @ self.w
        self.r = self.settings.forgetting * self.r + herm(matrix) @ matrix
        self.p = self.settings.forgetting * self.p + herm(matrix) @ target
        if rule == "lms":
            step = self.mu * herm(matrix) @ error
        elif rule == "rls":
            step = np.linalg.solve(self.r, herm(matrix) @ error)
        elif rule == "cg-averaged":
            step = self.cg(lambda d: self.r @ d, self.p - self.r @ self.w)
        else:
            step = self.cg(lambda d: herm(matrix) @ (matrix @ d), herm(matrix) @ error)
            if rule == "cg-geared":
                step /= 2 ** min(5, (self.updates // 16).bit_length())
        self.w = self.w + step
        self.updates += 1

    def cg(self, times, descent):
        step, direction = np.zeros_like(descent), descent
        start = np.linalg.norm(descent)
        for _ in range(self.settings.iterations):
            if np.linalg.norm(descent) <= 1e-13 * start:
                break
            alpha = np.vdot(descent, descent) / np.vdot(direction, times(direction))
            step = step + alpha * direction
            following = descent - alpha * times(direction)
            beta = np.vdot(following, following) / np.vdot(descent, descent)
            descent, direction = following, following + beta * direction
        return step


def detect(settings, frames, symbols, modes, truth):
    """Soft symbols of an adaptive algorithm. Modes: 0 frozen, 1 train on `symbols`, 2 track."""
    paper, direct = Matrices(settings), settings.algorithm.startswith("da")
    size, mu = (settings.block_chips, settings.mu_w) if direct else (settings.taps, settings.mu_h)
    rule, powers, soft = Rule(settings, size, mu), [], []
    newest = (rule.w, 1.0, 1)
    for index, (frame, pilots, mode) in enumerate(zip(frames, symbols, modes, strict=True)):
        due = index % settings.update_interval == 0
        if due:
            active = newest
        z = paper.f @ frame[settings.prefix :]
        y = herm(paper.f_n) @ paper.i_e.T * z
        soft.append((y @ active[0]).real if direct else paper.sce_output(z, *active))
        if not due or mode == 0:
            continue
        b = pilots if mode == 1 else np.where(soft[-1] < 0, -1, 1)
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
