"""A transmitter that is built from docs/packet-format.md alone, against the link's."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import hadamard

from scfde.model.link import Transmitter
from scfde.model.link.packets import PacketTransmitter
from scfde.model.settings import Settings

PAGE = Path(__file__).parents[2] / "docs" / "packet-format.md"


def power_of_two(least):
    return next(2**n for n in range(32) if 2**n >= least)


def golay(length):
    a, b = [1], [1]
    while len(a) < length:
        a, b = a + b, a + [-chip for chip in b]
    return np.array(a), np.array(b)


def header(blocks, codes, nc):
    message, register = f"{blocks:012b}{sum(2**k for k in codes):0{nc}b}", 0xFFFF
    for bit in "0" * (-len(message) % 8) + message:
        register = (register << 1 & 0xFFFF) ^ (0x1021 if register >> 15 != int(bit) else 0)
    return f"{message}{register:016b}"


def packet(symbols, codes, powers, nc, p, preamble_frames, pilots=None):
    """`symbols` and any `pilots` are users × blocks × N."""
    m = symbols.shape[2] * nc
    length = power_of_two(max(8 * nc, p + 5 + max((p + 5) // 4, 8)))
    w, f = max(length, 64), power_of_two(256 / m)
    a = math.sqrt(max(len(codes), min(3, nc)) / nc * np.mean(powers))

    def spread(users):
        rows = hadamard(nc)[list(codes)] * np.sqrt(powers / nc)[:, None]
        blocks = np.einsum("kbn,kc->bnc", users, rows).reshape(-1, m)
        return [np.append(block[m - p :], block) for block in blocks]

    first, second = golay(length)
    words = [first, second, -second, -first] * (preamble_frames // 4)
    preamble = [a * word[np.arange(-p, m) % length] for word in words]
    frames = (preamble if pilots is None else spread(pilots)) + spread(symbols)
    half = golay(w)[0][: 3 * w // 8].repeat(2)
    symbol = a * math.sqrt(2) * np.append(half, -half)
    signs = [1, 1, -1, -1, -1, 1, 1]
    for bit in header(symbols.shape[1], codes, nc):
        signs.append(-signs[-1] if bit == "1" else signs[-1])
    fields = [a * math.sqrt(2) * golay(min(8 * w, 2048))[0].repeat(2)]
    fields += [sign * symbol for sign in signs]
    d = max(preamble_frames, 8)
    for done in range(len(frames) + 1):
        if done in (0, d + 1, d + 32, len(frames)) or (done > d and (done - d) % 128 == 0):
            fields.append(symbol[np.arange(f * (m + p)) % len(symbol)])
        fields += frames[done : done + 1]
    return np.concatenate(fields)


@pytest.mark.parametrize(
    ("train", "blocks", "changes"),
    [
        (8, 375, {}),
        (8, 1, {"users": 1, "codes": (5,)}),
        (4, 132, {"preamble_frames": 4, "other_users_db": (3, -6), "codes": (6, 1, 3)}),
        (12, 40, {"preamble_frames": 12, "block_size": 16, "spreading": 4, "prefix": 9}),
        (8, 3, {"block_size": 64, "spreading": 16, "prefix": 300}),
        (8, 3, {"block_size": 32, "spreading": 1, "prefix": 7}),
        (50, 90, {"algorithm": "da-rls", "block_size": 12, "spreading": 2, "prefix": 8}),
    ],
)
def test_the_page_defines_the_packet(train, blocks, changes):
    settings = Settings.from_dict({"algorithm": "sce-golay", "front_end": True} | changes)
    symbols = Transmitter(settings).symbols(0, train + blocks)
    powers = 10 ** (np.array([0, *(settings.other_users_db or [0] * (settings.users - 1))]) / 10)
    sizes = settings.spreading, settings.prefix, settings.preamble_frames
    pilots = symbols[:, :train] if "algorithm" in changes else None
    wanted = packet(symbols[:, train:], settings.active_codes, powers, *sizes, pilots)
    np.testing.assert_allclose(PacketTransmitter(settings, train, blocks).chips, wanted, atol=1e-12)


def test_its_example_follows_its_rules():
    page, bits = " ".join(PAGE.read_text(encoding="utf-8").split()), header(375, (0, 1, 2), 8)
    assert f"{bits[:12]} {bits[12:20]} {bits[20:]}" in page
    assert f"CRC 0x{int(bits[20:], 2):04X}" in page
    assert " ".join("+−"[bits[: n + 1].count("1") % 2] for n in range(12)) in page
    chips = packet(np.ones((3, 375, 32)), (0, 1, 2), np.ones(3), 8, 35, 8)
    assert f"has {len(chips):,} chips" in page
