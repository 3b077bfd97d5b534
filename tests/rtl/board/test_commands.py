"""The command engine against the host's framing, with a bus on which every read counts up."""

import pytest
from amaranth import Module, Signal

from scfde.rtl.board import commands
from scfde.rtl.board.protocol import END, ESCAPE, FRAME_WORDS, HEADER, OPEN, Status
from scfde.tb.board.connection import Decoder, encode
from tests.rtl.board.test_uart import simulate

DEAD = 63


def header(count, write=0, address=1):
    return HEADER.const({"count": count, "address": address, "write": write}).as_bits()


def converse(*requests):
    """The replies to each piece of bytes, the words written, and the frames found damaged."""
    m = Module()
    m.submodules.engine = dut = commands.CommandEngine()
    reads, damaged, bus = Signal(32), Signal(8), dut.bus
    m.d.sync += bus.ack.eq(bus.request & ~bus.ack & (bus.address != DEAD))
    m.d.sync += [reads.eq(reads + (bus.ack & ~bus.write)), damaged.eq(damaged + dut.damaged)]
    m.d.comb += [bus.word.eq(reads << 8 | END), dut.o.ready.eq(1)]
    replies, written, decoder = [], [], Decoder()

    async def tick(ctx):
        watched = dut.o.valid, dut.o.payload, bus.ack & bus.write, bus.value
        *_, valid, byte, writes, value = await ctx.tick().sample(*watched)
        replies[-1] += decoder.feed(bytes([byte] * valid))
        written.extend([value] * writes)

    async def bench(ctx):
        for request in requests:
            replies.append([])
            for byte in request:
                ctx.set(dut.i.payload, byte)
                for valid in (1, 0, 0):
                    ctx.set(dut.i.valid, valid)
                    await tick(ctx)
            await tick(ctx)
            while ctx.get(dut.busy):
                await tick(ctx)
        replies.append(ctx.get(damaged))

    simulate(m, bench)
    assert decoder.damaged == 0
    return replies[:-1], written, replies[-1]


def test_a_repeated_request_takes_effect_once_and_gets_the_same_reply():
    awkward = [END * 0x01010101, ESCAPE * 0x01010101, 0xDDDBDCDB]
    request = encode([8, header(3, write=1), *awkward, header(2)])
    replies, written, _ = converse(encode([OPEN | 7]), request, request, encode([9, header(1)]))
    assert written == awkward
    assert replies[1] == replies[2] == [(8, 0x0C0, 0x1C0, Status.DONE)]
    assert replies[3] == [(9, 0x2C0, Status.DONE)]


def test_the_tag_wraps():
    replies, *_ = converse(encode([2**32 - 1]), encode([0]))
    assert replies[1] == [(0, Status.DONE)]


@pytest.mark.parametrize("before", [[], [OPEN | 5]], ids=["after a reset", "after a gap"])
def test_a_request_out_of_step_is_refused_and_so_is_the_next(before):
    writes = [encode([tag, header(1, write=1), 99]) for tag in (1, 1, 2)]
    replies, written, _ = converse(*[encode([tag]) for tag in before], *writes)
    assert replies[-3:] == [[(tag, Status.OUT_OF_STEP)] for tag in (1, 1, 2)]
    assert written == []


def test_no_flipped_or_dropped_byte_gets_a_request_executed():
    good = encode([OPEN, header(1, write=1), 5])
    inner = range(1, len(good) - 1)
    flipped = [good[:i] + bytes([good[i] ^ 1 << i % 8]) + good[i + 1 :] for i in inner]
    dropped = [good[:i] + good[i + 1 :] for i in inner]
    too_long = encode([OPEN, *[0] * (FRAME_WORDS - 1)])
    replies, written, damaged = converse(*flipped, *dropped, too_long, good[:9], good)
    assert replies == [[]] * (len(replies) - 1) + [[(OPEN, Status.DONE)]]
    assert written == [5]
    assert damaged >= len(replies) - 1


def test_a_short_request_and_a_dead_register_are_reported(monkeypatch):
    monkeypatch.setattr(commands, "STALL_BITS", 5)
    short, dead = [OPEN, header(2, write=1), 5], [1, header(1, address=DEAD)]
    replies, *_ = converse(encode(short), encode(dead), encode([2]))
    assert replies == [[(OPEN, Status.MALFORMED)], [(1, Status.STALLED)], [(2, Status.DONE)]]
