import os
import signal
import struct
import threading
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.emulator import Program
from scfde.model.detector import Mode
from scfde.model.link import Link
from scfde.rtl.board.protocol import FRAME_WORDS, HEADER, MAGIC, Description, Read, Status, Write
from scfde.tb.board import Board, BoardDetector, BoardError, VirtualBoard
from scfde.tb.board.connection import Connection, Decoder, Get, Put, _requests, encode
from tests.tb.board.small import SMALL
from tests.tb.board.test_board import assert_as_replayed

AWKWARD = st.sampled_from([0xC0C0C0C0, 0xDBDCDBDD, 0xC0DBDCC0]) | st.integers(0, 2**32 - 1)


@given(st.lists(AWKWARD, min_size=1, max_size=9), st.binary(max_size=20), st.integers(0, 60))
def test_a_frame_is_found_after_any_rubbish_and_across_any_split(words, rubbish, split):
    line, decoder = rubbish + encode(words), Decoder()
    assert (decoder.feed(line[:split]) + decoder.feed(line[split:]))[-1] == tuple(words)


@given(st.lists(st.tuples(st.booleans(), st.sampled_from([0, 1, 2, 250, 252, 253, 254, 600]))))
def test_accesses_are_cut_into_frames_that_fit_and_lose_nothing(sizes):
    accesses = [Put(Write.TABLE, range(n)) if write else Get(Read.SOFT, n) for write, n in sizes]
    done = []
    for request, reads in _requests(accesses):
        assert max(len(request) + 2, reads + 3) <= FRAME_WORDS
        words = iter(request)
        for header in map(HEADER.from_bits, words):
            done += [next(words) if header.write else "read" for _ in range(header.count)]
    assert done == [i if write else "read" for write, n in sizes for i in range(n)]


def test_dropped_flipped_and_delayed_bytes_change_no_count_and_no_symbol():
    with VirtualBoard(SMALL, faults=0.002, seed=1) as virtual:
        with Board(SMALL, port=virtual.port) as hardware:
            assert_as_replayed(hardware, Program.of(SMALL))
            retries = hardware.connection.retries
        chips, symbols = Link(SMALL).send(60)
        with closing(BoardDetector(SMALL, port=virtual.port)) as detector:
            soft = detector.process(chips, symbols)
            assert retries + detector.connection.retries > 0
            assert detector.damaged_frames > 0
    assert np.array_equal(soft, FixedDetector(SMALL).process(chips, symbols))


def test_a_late_reply_is_never_taken_for_the_next_one():
    """This board sends its last reply again ahead of each new one, which counts the requests."""
    line, device = os.openpty()

    def serve():
        decoder, replies = Decoder(), {}
        while len(replies) < 4:
            for tag, *request in decoder.feed(os.read(line, 100)):
                late = list(replies.values())[-1:]
                words = [len(replies)] * len(request)
                replies.setdefault(tag, encode([tag, *words, Status.DONE]))
                os.write(line, b"".join([*late, replies[tag]]))

    board = threading.Thread(target=serve, daemon=True)
    board.start()
    with closing(Connection(os.ttyname(device))) as connection:
        assert [connection.transact(Get(Read.SOFT)) for _ in range(3)] == [[1], [2], [3]]
    board.join()
    os.close(line)
    os.close(device)


def test_a_request_that_is_retried_on_a_slow_board_takes_effect_once():
    """Each read of the description moves on a word, so a repeat would show."""
    packed = Description.of(SMALL).packed()
    with VirtualBoard(SMALL) as virtual, closing(Connection(virtual.port)) as connection:
        os.kill(virtual.pid, signal.SIGSTOP)

        def resume_after_two_retries(enough=connection.retries + 2):
            while connection.retries < enough:
                threading.Event().wait(0.01)
            os.kill(virtual.pid, signal.SIGCONT)

        threading.Thread(target=resume_after_two_retries, daemon=True).start()
        words = [connection.transact(Get(Read.DESCRIPTION))[0] for _ in range(5)]
    assert words == [len(packed), *struct.unpack("<4I", packed[:16])]


def test_a_board_that_was_reset_is_noticed_and_can_be_opened_again():
    with VirtualBoard(SMALL) as virtual:
        with Board(SMALL, port=virtual.port) as hardware:
            hardware.load(Program.of(SMALL))
            virtual.press_reset()
            with pytest.raises(BoardError, match="was reset"):
                hardware.run(10, Mode.TRAIN)
        with Board(SMALL, port=virtual.port) as hardware:
            assert_as_replayed(hardware, Program.of(SMALL))


def test_a_board_that_vanishes_or_falls_silent_gives_one_clear_line():
    with VirtualBoard(SMALL) as virtual, closing(Connection(virtual.port)) as connection:
        assert connection.transact(Get(Read.MAGIC)) == [MAGIC]
        os.kill(virtual.pid, signal.SIGSTOP)
        connection._timeout = 0.3
        with pytest.raises(BoardError, match=r"has not answered for 0\.3 s"):
            connection.transact(Get(Read.MAGIC))
        virtual.close()
        with pytest.raises(BoardError, match=r"is gone; .* checkpoint"):
            connection.transact(Get(Read.MAGIC))


def test_ports_without_a_board_are_refused(tmp_path):
    with pytest.raises(BoardError, match="no such device"):
        Connection(str(tmp_path / "absent"))
    (tmp_path / "file").write_text("kept")
    with pytest.raises(BoardError, match="not a serial port"):
        Connection(str(tmp_path / "file"))
    assert (tmp_path / "file").read_text() == "kept"
    ends = os.openpty()
    with pytest.raises(BoardError, match="no board answers"):
        Connection(os.ttyname(ends[1]), timeout=0.8)
    for end in ends:
        os.close(end)


def test_two_hosts_cannot_share_a_port():
    with VirtualBoard(SMALL) as virtual, closing(Connection(virtual.port)):
        with pytest.raises(BoardError, match="another program"):
            Connection(virtual.port)
