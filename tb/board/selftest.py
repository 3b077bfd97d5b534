"""Checking a board against the bit-true models: its serial line, its core and its emulator."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scfde.fixedpoint.detector import FixedDetector, quantize
from scfde.fixedpoint.emulator import Emulator, Layout, Program, Replay
from scfde.fixedpoint.emulator.program import has_emulator
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Int8
from scfde.model.detector import Mode
from scfde.model.link import Link
from scfde.rtl.board.protocol import MAGIC, Read
from scfde.tb.board.board import Board
from scfde.tb.board.connection import Get

LINE_WORDS = 1000
CAPTURED_BLOCKS = 36
PAYLOAD_BLOCKS = 12
TIMED_BLOCKS = 1000


class _Capture(NamedTuple):
    words: Words
    sent: Int8
    modes: Int8
    codes: tuple[int, ...]


@dataclass(frozen=True)
class SelfCheck:
    """One check and what it found."""

    name: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Rates:
    """Bits per second. The board's is computed from its clock and its count of clocks.

    That of the `fixed` engine is measured in processor time, for the detector alone.
    """

    clock_mhz: float
    clocks_per_block: float
    computed_mbit_per_s: float
    fixed_mbit_per_s: float


def selftest(board: Board, seed: int = 0) -> Iterator[SelfCheck]:
    """Check the line, then the core alone, then the emulator with the core if there is one."""
    yield _line(board)
    captures = _packets if board.settings.algorithm.has_preamble else _stream
    yield _core(board, captures(board, seed))
    if has_emulator(board.settings):
        yield _emulator(board, _program(board, seed))


def rates(board: Board, seed: int = 0) -> Rates:
    """The sustained rates on data while tracking, which is slower than with frozen weights."""
    settings, program = board.settings, _program(board, seed, users=1)
    board.load(program)
    blocks = -(-TIMED_BLOCKS // settings.update_interval) * settings.update_interval
    # Two lengths of run, so that the filling of the queues cancels.
    board.run(blocks, Mode.TRACK)
    shorter = board.clocks
    board.run(2 * blocks, Mode.TRACK)
    clocks = (board.clocks - 2 * shorter) / blocks

    detector = FixedDetector(settings, board.formats)
    words, sent = Emulator(program).generate(200)
    modes = np.full(len(sent), Mode.TRACK, np.int8)
    detector.detect_words(words, sent, modes)
    began, bits = time.process_time(), 0
    while (seconds := time.process_time() - began) < 0.2:
        bits += detector.detect_words(words, sent, modes).size
    mhz = board.clock_hz / 1e6
    return Rates(mhz, clocks, mhz * settings.block_size / clocks, bits / seconds / 1e6)


def _program(board: Board, seed: int, users: int | None = None) -> Program:
    """By default with as many users as there can be, which takes every row of the table."""
    users = users or Layout.of(board.settings, board.formats).users
    settings = replace(board.settings, users=users, codes=None, snr_db=6.0)
    return Program.of(settings, board.formats, seed)


def _line(board: Board) -> SelfCheck:
    words = board.connection.transact(Get(Read.MAGIC, LINE_WORDS))
    faults = f"{board.connection.retries} requests sent again, {board.damaged_frames} damaged"
    return SelfCheck("line", set(words) == {MAGIC}, f"read {len(words)} words; {faults}")


def _stream(board: Board, seed: int) -> Iterator[_Capture]:
    """Blocks that train, then track, and then stay frozen."""
    link = replace(board.settings, users=board.settings.spreading, codes=None, snr_db=6.0)
    chips, sent = Link(link, seed).send(CAPTURED_BLOCKS)
    thirds = np.array([Mode.TRAIN, Mode.TRACK, Mode.FROZEN], dtype=np.int8)
    modes = np.repeat(thirds, CAPTURED_BLOCKS // 3)
    yield _Capture(quantize(chips, board.formats), sent, modes, board.codes)


def _packets(board: Board, seed: int) -> Iterator[_Capture]:
    """One packet with every code, the last of them wanted, and one with the board's own."""
    frames, every = board.settings.preamble_frames, tuple(range(board.settings.spreading))
    modes = np.repeat(np.array([Mode.TRAIN, Mode.FROZEN], np.int8), [frames, PAYLOAD_BLOCKS])
    for realization, codes in enumerate((every[::-1], board.codes)):
        link = replace(board.settings, codes=codes, users=len(codes), joining_users=0, snr_db=6.0)
        chips, sent = Link(link, seed, realization).send(len(modes))
        yield _Capture(quantize(chips, board.formats), sent, modes, codes)


def _core(board: Board, captures: Iterable[_Capture]) -> SelfCheck:
    model, wrong = FixedDetector(board.settings, board.formats), []
    board.restart()
    for words, sent, modes, codes in captures:
        board.codes = model.codes = codes
        wrong.append(
            board.detect_words(words, sent, modes) != model.detect_words(words, sent, modes)
        )
    soft = np.concatenate(wrong)
    weights = board.weight_words != model.weight_words
    clipped = board.saturations, model.saturations
    detail = (
        f"wrong: {soft.sum()} of {soft.size} soft symbols, {weights.sum()} of {weights.size} "
        f"weight words; {clipped[0]} saturations, {clipped[1]} in the model"
    )
    agree = clipped[0] == clipped[1] and board.reports == model.reports
    if model.reports:
        detail += f"; the reports {'agree' if board.reports == model.reports else 'differ'}"
    return SelfCheck("core", agree and not (soft.any() or weights.any()), detail)


def _emulator(board: Board, program: Program) -> SelfCheck:
    replay = Replay(board.settings, board.formats, program)
    board.load(program)
    runs = (200, Mode.TRAIN), (50, Mode.TRACK), (500, Mode.FROZEN)
    counted, expected = ([runner.run(*run) for run in runs] for runner in (board, replay))
    errors = [sum(counts.errors for counts in run) for run in (counted, expected)]
    detail = (
        f"with {program.users} users, {errors[0]} errors in {sum(c.bits for c in counted)} bits, "
        f"{errors[1]} in the replay; the sums {'agree' if counted == expected else 'differ'}"
    )
    return SelfCheck("emulator", counted == expected, detail)
