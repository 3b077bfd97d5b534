"""The first formats of a user's rule, from the ranges that its signals take on a few links."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from scfde.fixedpoint.converter import quantize
from scfde.fixedpoint.core import check_sizes, check_words
from scfde.fixedpoint.own import hardware_graph, parameter_values
from scfde.fixedpoint.ranges import WatchedCore
from scfde.fixedpoint.rules import bit_true_rule
from scfde.fixedpoint.signals import FRACTIONS, Format, SignalFormats
from scfde.fixedpoint.trainers import signals_of
from scfde.model.detector import schedule
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.io.text import read_toml
from scfde.model.link import Link
from scfde.model.own.graph import Op
from scfde.model.settings import Settings

# The filter and the errors see the same values under any rule that converges.
USUAL = Path(__file__).with_name("defaults") / "da-cg.toml"
WEIGHT = Format(22, 17)
RECIPROCAL_BITS = 9
WIDTHS = range(16, 9, -1)
SQUARE_BITS = 6
SHARE, HEADROOM_BITS = 1e-4, 1
# The SNR in dB, whether the link is full or has one user, the level in dB, and the blocks.
LINKS = ((0, False, 0, 150), (16, False, -4, 150), (8, True, 4, 150), (16, True, 0, 1500))
MAX_ROUNDS = 12


def first_formats(cores: Sequence[Settings]) -> SignalFormats:
    """Long formats that hold the ranges of one rule at each of these sizes and parameters."""
    return _longest(cores, first_whole_bits(cores))


def first_whole_bits(cores: Sequence[Settings]) -> dict[str, int]:
    """The bits before the binary point of `step` and of the rule's own signals."""
    distinct = dict.fromkeys((s.algorithm, s.block_size, s.spreading, s.modulation) for s in cores)
    each = [_measured(*core) for core in distinct]
    return {name: max(whole[name] for whole in each) for name in each[0]}


@lru_cache(maxsize=256)
def _measured(algorithm: str, size: int, spreading: int, modulation: str) -> dict[str, int]:
    """A probe sees each value before its cast, so every round mends at least one more signal."""
    chips = min(size * spreading, Settings.taps)
    sizes = {"block_size": size, "spreading": spreading, "prefix": chips, "taps": chips}
    others = {"modulation": modulation, "channel_cut": 3 * (chips - 1)}
    core = Settings.from_dict({"algorithm": algorithm, **others, **sizes})
    check_sizes(core)
    signals = signals_of(algorithm)
    names = ["step", *(n for n, s in bit_true_rule(algorithm).signals.items() if not s.is_table)]
    known = {n.name: abs(n.value) for n in hardware_graph(core).nodes if n.op == Op.STATE}
    least = {n: _holding(abs(x)) for n, x in (known | parameter_values(core)).items() if x}
    sent = []
    with warnings.catch_warnings(action="ignore", category=ScfdeWarning):
        for realization, (snr_db, full, level_db, blocks) in enumerate(LINKS):
            link = replace(core, snr_db=snr_db, users=max(spreading - 1, 1) if full else 1)
            frames, symbols = Link(link, 0, realization).send(blocks)
            sent.append((frames * 10 ** (level_db / 20), symbols))
    whole = dict.fromkeys(names, 0) | least
    tried: list[dict[str, int]] = []
    while whole not in tried and len(tried) < MAX_ROUNDS:
        tried.append(whole)
        formats, found = _longest([core], whole), dict(least)
        for frames, symbols in sent:
            probe = WatchedCore(core, formats)
            probe.run(quantize(frames, formats), *schedule(core, len(frames), symbols, None))
            for name, seen in probe.ranges.items():
                if name in names and any(seen.histogram) and not signals[name].is_input:
                    bits = seen.whole_bits(SHARE) + HEADROOM_BITS
                    found[name] = max(bits, found.get(name, bits))
        whole = whole | found
    return whole


def _holding(value: float) -> int:
    """The whole bits of a constant, with room for it to be rounded up."""
    return next(bits for bits in range(-FRACTIONS[-1], 1100) if value < 0.99 * 2.0**bits)


def _longest(cores: Sequence[Settings], whole: Mapping[str, int]) -> SignalFormats:
    signals = signals_of(cores[0].algorithm)
    usual = {name: Format(**{"fraction": 0} | x) for name, x in read_toml(USUAL)["signals"].items()}
    shared = usual | {"weight": WEIGHT, "reciprocal": Format(RECIPROCAL_BITS, 0)}
    for width in WIDTHS:
        own = {}
        for name, bits in whole.items():
            length = width + SQUARE_BITS if signals[name].is_square else width
            fraction = min(max(length - signals[name].signed - bits, FRACTIONS[0]), FRACTIONS[-1])
            own[name] = Format(length, fraction)
        formats = SignalFormats(signals, shared | own)
        try:
            for core in cores:
                check_words(core, formats)
        except InputError as error:
            refusal = error
        else:
            return formats
    raise refusal
