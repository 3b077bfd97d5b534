from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.emulator import Program, Replay
from scfde.fixedpoint.formats import Format, Formats
from scfde.model.detector import Mode
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.rtl.board.protocol import Read, Write
from scfde.studies.engines import Engine
from scfde.studies.hardware.hil import free_running
from scfde.tb.board import Board, BoardError, VirtualBoard, board, selftest
from scfde.tb.board.connection import Get, Put
from tests.tb.board.small import SMALL
from tests.tb.small import long, small

STAGES = [(60, Mode.TRAIN), (0, Mode.TRAIN), (1, Mode.FROZEN), (40, Mode.TRACK), (900, Mode.FROZEN)]
DETECTORS = [
    SMALL,
    long(replace(SMALL, algorithm="da-cg-geared", iterations=3, update_interval=2)),
    # The test of the carrier's frequency shares this board.
    replace(SMALL, algorithm="da-lms", mu_w=0.03, update_interval=5, users=1, carrier_loop=True),
]
each_detector = pytest.mark.parametrize("settings", DETECTORS, ids=lambda s: s.algorithm)


def assert_as_replayed(hardware, program):
    replay = Replay(hardware.settings, None, program)
    hardware.load(program)
    counted = [hardware.run(*stage) for stage in STAGES]
    assert counted == [replay.run(*stage) for stage in STAGES]
    assert counted[-1].errors > 0
    assert np.array_equal(hardware.weights, replay.weights)


@each_detector
def test_runs_count_what_their_replay_counts(settings):
    with Board(settings) as hardware:
        for realization, snr_db in enumerate((5, -3)):
            program = Program.of(replace(settings, snr_db=snr_db), None, 7, realization)
            assert_as_replayed(hardware, program)


@each_detector
def test_the_board_engine_is_bit_exact_on_a_capture(settings):
    chips, symbols = Link(settings).send(45)
    chips[20:24] *= 8
    modes = np.random.default_rng(0).integers(0, 3, len(chips))
    fixed = FixedDetector(settings)
    with closing(Engine("board", virtual=True).open(settings)) as detector:
        for part in (slice(0, 1), slice(1, 1), slice(1, 45)):
            given = chips[part], symbols[part][modes[part] == Mode.TRAIN], modes[part]
            assert np.array_equal(detector.process(*given), fixed.process(*given))
        assert np.array_equal(detector.weight_words, fixed.weight_words)
        assert detector.saturations == fixed.saturations > 0


def test_packets_cross_the_line_with_their_codes_and_reports():
    settings = small("sce-golay", carrier_loop=True, carrier_offset_hz=-1e6)
    chips, symbols = Link(settings).send(9)
    # More reports than the board's queue holds
    packets = np.tile(chips, (12, 1)), np.tile(symbols[:8], (12, 1)), np.tile([1] * 8 + [0], 12)
    fixed = FixedDetector(settings)
    with Board(settings) as hardware:
        for codes in ((0, 1), (1,)):
            hardware.use_codes(codes)
            fixed.use_codes(codes)
            assert np.array_equal(hardware.process(*packets), fixed.process(*packets))
        assert (hardware.reports, len(fixed.reports)) == (fixed.reports, 24)
        assert hardware.frequency_word == fixed.frequency_word < 0
        with pytest.raises(InputError, match="sends no preamble"):
            hardware.load(Program.of(SMALL))


@pytest.mark.parametrize("algorithm", ["da-lms", long("sce-golay")])
def test_a_board_for_qpsk_takes_captures_and_has_no_emulator(algorithm):
    with Board(replace(SMALL, algorithm=algorithm, modulation="qpsk")) as hardware:
        steps = [(step.name, step.passed) for step in selftest.selftest(hardware)]
        assert steps == [("line", True), ("core", True)]
        with pytest.raises(InputError, match="sends BPSK only"):
            hardware.load(Program.of(SMALL))


def test_the_training_interval_and_the_carriers_frequency_cross_the_line():
    lms = replace(SMALL, algorithm="da-lms", carrier_loop=True, update_interval=4)
    with VirtualBoard(lms) as virtual:
        found = set()
        for interval, offset_hz in ((None, 4e5), (1, 4e5), (3, -4e5)):
            settings = replace(lms, train_interval=interval, carrier_offset_hz=offset_hz, snr_db=20)
            chips, symbols = Link(settings).send(48)
            fixed = FixedDetector(settings)
            with closing(Engine("board", port=virtual.port).open(settings)) as detector:
                soft = detector.process(chips, symbols[:40])
                assert np.array_equal(soft, fixed.process(chips, symbols[:40]))
                assert detector.frequency_word == fixed.frequency_word
            found.add(fixed.frequency_word)
    assert len(found) == 3
    assert min(found) < 0 < max(found)


def test_the_training_interval_reaches_the_board():
    with Board(SMALL) as hardware:
        hardware.settings = replace(SMALL, train_interval=5)
        hardware.restart()
        assert hardware.connection.transact(Get(Read.TRAIN_INTERVAL)) == [5]
        assert hardware.frequency_word == 0


def test_the_emulator_keeps_the_core_busy_on_every_clock():
    settings = free_running(SMALL)
    with Board(settings) as hardware:
        rates = selftest.rates(hardware)
    assert rates.clocks_per_block == Program.of(settings).layout.slots == 10
    assert rates.computed_mbit_per_s == 75 * 8 / 10


def test_a_run_longer_than_its_register_is_split(monkeypatch):
    monkeypatch.setattr(board, "_LONGEST_RUN", 37)
    with Board(SMALL) as hardware:
        assert_as_replayed(hardware, Program.of(SMALL))


def test_a_new_host_finds_a_clean_board_whatever_the_last_one_left():
    with VirtualBoard(SMALL) as virtual:
        for leftovers in ([Put(Write.RUN, [10**9])], [Put(Write.CHIPS, [1, 2, 3])]):
            with Board(SMALL, port=virtual.port) as hardware:
                hardware.connection.transact(*leftovers)
            with Board(SMALL, port=virtual.port) as hardware:
                assert all(step.passed for step in selftest.selftest(hardware))


def test_a_core_that_does_not_finish_is_reported(monkeypatch):
    monkeypatch.setattr(board, "_TIMEOUT_POLLS", 5)
    with Board(SMALL) as hardware:
        hardware.connection.transact(Put(Write.DESCRIPTOR, [0]))
        words = np.zeros((0, SMALL.frame_chips, 2), dtype=np.int64)
        with pytest.raises(BoardError, match="stalled"):
            hardware.detect_words(words, words, words)


def test_symbols_that_the_host_never_reads_are_reported_as_lost():
    with Board(SMALL) as hardware:
        hardware.connection.transact(Put(Write.DESCRIPTOR, [0] * 20), Put(Write.CHIPS, [0] * 200))
        with pytest.raises(BoardError, match="lost data"):
            hardware._wait()


def test_the_self_test_fails_on_a_board_that_computes_something_else():
    with Board(SMALL) as hardware:
        hardware.formats = hardware.formats.replace(soft=Format(12, 8))
        assert [step.passed for step in selftest.selftest(hardware)] == [True, False, False]


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        (replace(SMALL, algorithm="da-cg"), {}, "with algorithm da-rls, not da-cg: load"),
        (replace(SMALL, prefix=4, forgetting=0.99), {}, "prefix 3, not 4; forgetting 0.998"),
        (replace(SMALL, modulation="qpsk"), {}, "with modulation bpsk, not qpsk"),
        (SMALL, {"input": Format(7, 4)}, "format input 8 5 half-up, not 7 4 half-up"),
    ],
)
def test_another_bitstream_is_refused_with_the_difference(settings, changes, message):
    formats = Formats.default(settings.algorithm).replace(**changes)
    with VirtualBoard(SMALL) as virtual:
        with pytest.raises(BoardError, match=message):
            Board(settings, formats, virtual.port)
        Board(replace(SMALL, update_interval=9, snr_db=0), port=virtual.port).close()


def test_calls_in_the_wrong_order_are_refused():
    with Board(SMALL) as hardware:
        with pytest.raises(InputError, match="load a program"):
            hardware.run(1, Mode.TRAIN)
        with pytest.raises(InputError, match="other sizes"):
            hardware.load(Program.of(replace(SMALL, prefix=4)))
        hardware.load(Program.of(SMALL))
        with pytest.raises(InputError, match="restart"):
            hardware.detect_words(np.zeros((1, 19, 2), int), np.ones((1, 8)), np.zeros(1))
