"""The cocotb tests of the input buffer and of packets, for the cores that have them."""

import itertools

import cocotb
from cocotbext.axi import AxiResp

from scfde.flow.beats import CROWDED_PACKETS, Beat, Vectors, ended
from scfde.tb.axi.host import Host, case_with, frames


@case_with("packets")
async def packets_at_the_shortest_gap_lose_nothing(host: Host) -> None:
    await _pour_packets(host, "packets")


@case_with("longest")
async def the_longest_packets_lose_nothing(host: Host) -> None:
    await _pour_packets(host, "longest")


@case_with("BUFFER_BLOCKS")
async def a_source_that_waits_never_overflows(host: Host) -> None:
    run = host.runs["too_long"]
    await host.prepare(run)
    host.symbols.pause = True
    await host.send(run)
    await host.wait(len(run.chips) + 100)
    assert host.stalls, "the buffer never filled"
    host.symbols.pause = False
    await host.expect(run)


@case_with("BUFFER_BLOCKS")
async def an_overflow_is_flagged_and_spares_the_next_packet(host: Host) -> None:
    run, following = host.runs["too_long"], host.runs["short"]
    await host.prepare(run)
    host.queue_pilots(run)
    host.symbols.pause = True
    await host.pour(run.chips)
    await host.wait(10)
    host.symbols.pause = False
    await host.until("IDLE")
    assert await host.read("STATUS", "OVERFLOW"), "not flagged"
    counters = await host.snapshot()
    assert not await host.read("STATUS", "OVERFLOW"), "a snapshot left the flag"
    least, blocks = await host.read("BUFFER_BLOCKS"), frames(run.symbols)
    assert least <= counters["BLOCKS"] < len(blocks), f"{counters['BLOCKS']} blocks came out"
    received = [await host.receive() for _ in range(counters["BLOCKS"])]
    if host.packets:
        *whole, last = blocks[: len(received)]
        assert received == [*whole, ended(last, cut=True)], "this is not the packet's beginning"
        assert counters["OVERFLOWS"] == await host.read("IRQ_STATUS", "OVERFLOW") == 1
    else:
        assert received[:least] == blocks[:least], "the blocks that found room differ"
        assert counters["OVERFLOWS"] == host.stalls, "not every lost beat was counted"
        await host.write("CONTROL", RESTART=1)
    # A source of pilots must drop those that a packet cut short in its training has left.
    host.pilots.clear()
    host.pilots.assert_reset()
    await host.send(following)
    await host.expect_symbols(following)


@case_with("PACKET_TIMEOUT")
async def a_packet_ends_at_a_silence_or_at_the_next_mark(host: Host) -> None:
    run, pause = host.runs["short"], host.gaps["short"] + 600
    first, *rest = frames(run.chips)
    await host.prepare(run)
    await host.write("PACKET_TIMEOUT", 4 * pause)
    for _ in range(2):
        host.queue_pilots(run)
        await host.pour(first, wait=True)
        await host.wait(pause)
        await host.pour([beat for frame in rest for beat in frame], wait=True)
    await host.wait(3 * pause)
    blocks = frames(run.symbols) * 2
    assert host.symbols.count() == len(blocks) - 1, "only the last block should have waited"
    await host.wait(pause + 50)
    assert host.symbols.count() == len(blocks), "the silence did not end the packet"
    assert [await host.receive() for _ in blocks] == blocks


@case_with("PACKET_TIMEOUT")
async def each_packet_in_the_buffer_keeps_its_own_end(host: Host) -> None:
    """The first is cut short, the second whole, the third lost from its mark on."""
    run = host.runs["short"]
    chips, blocks = frames(run.chips), frames(run.symbols)
    opening = _opening(host, run)

    async def lose(beats: list[Beat]) -> None:
        await host.write("HOLD", 1)
        await host.pour(beats)
        await host.write("HOLD", 0)

    await host.prepare(run)
    await host.write("PACKET_TIMEOUT", host.registers["PACKET_TIMEOUT"]["VALUE"].values[-1])
    host.symbols.pause = True
    for _ in range(2):
        host.queue_pilots(run, 1)
    await host.pour(opening, wait=True)
    # For long enough that it could pass for a source that waits.
    await lose(4 * chips[host.lead + 1])
    # A small buffer makes the second packet wait until the first has left.
    pouring = cocotb.start_soon(host.pour(opening, wait=True))
    await host.wait(len(opening) + 100)
    host.symbols.pause = False
    await pouring
    await lose(chips[0])
    assert await host.receive() == ended(blocks[0], cut=True), "the first should end as cut short"
    assert await host.receive() == ended(blocks[0]), "the second should end whole"
    assert (await host.snapshot())["OVERFLOWS"] == 2, "two packets should count as cut short"


@case_with("PACKET_TIMEOUT")
async def hold_drains_the_core_and_ends_no_packet(host: Host) -> None:
    run = host.runs["short"]
    await host.prepare(run)
    host.queue_pilots(run)
    await host.pour(_opening(host, run), wait=True)
    await host.write("HOLD", 1)
    for frame in frames(run.chips)[host.lead + 1 :]:
        host.queue_chips(frame)
    await host.until("IDLE")
    assert host.symbols.count() == 1
    await host.wait(2 * host.registers["PACKET_TIMEOUT"].reset)
    await host.write("HOLD", 0)
    await host.expect(run)


@case_with("PILOT_STORE", "stored")
async def stored_pilots_serve_every_packet(host: Host) -> None:
    run = host.runs["stored"]
    await host.prepare(run)
    await host.store_pilots(run.pilots)
    await host.write("PILOT_WORD", run.pilots[0] & 1 ^ 1)
    assert await host.strobe("PILOT_STORE", 0, 0) == AxiResp.OKAY
    await host.write("PILOT_SOURCE", 1)
    host.pilots.send_nowait([0])
    # The first packet ends in its training, and in the middle of a frame.
    first, second, *_ = frames(run.chips)
    host.chips.pause = True
    await host.pour(first + second[:1], wait=True)
    host.chips.pause = False
    assert await host.receive() == ended(frames(run.symbols)[0])
    for frame in frames(run.chips) * 2:
        host.queue_chips(frame)
    # Reading weights must neither hang nor disturb, whenever a packet restarts the core.
    reader = cocotb.start_soon(host.weights())
    assert [await host.receive() for _ in frames(run.symbols) * 2] == frames(run.symbols) * 2
    await reader
    assert not host.pilots.idle(), "a pilot was taken from the stream"
    # No reset brings back what the RAM started with, and later tests need it.
    await host.store_pilots(host.stored[: len(run.pilots)])


@case_with("IRQ_STATUS")
async def interrupts_follow_their_events_and_their_mask(host: Host) -> None:
    run, dut = host.runs["short"], host.dut
    await host.prepare(run)
    await host.write("IRQ_MASK", TRAINED=1)
    host.symbols.queue_occupancy_limit_frames = max(len(run.pilots) - 2, 1)
    await host.send(run)
    await host.wait(host.gaps["short"] + len(run.chips))
    assert host.lead or not dut.irq.value, "the training ended before its last block had left"
    host.symbols.queue_occupancy_limit_frames = -1
    await host.expect_symbols(run)
    assert dut.irq.value, "the end of the training raised no interrupt"
    await host.write("IRQ_CLEAR", TRAINED=1)
    assert not dut.irq.value, "the interrupt was not cleared"

    host.queue_chips([Beat(0, 0, 0)] * (len(frames(run.chips)[0]) + 3))
    await host.receive()
    assert await host.word("IRQ_STATUS") == host.registers["IRQ_STATUS"].encode(MISFRAMED=1)
    assert not dut.irq.value, "a masked event raised the interrupt"
    await host.write("IRQ_MASK", MISFRAMED=1)
    assert dut.irq.value, "the misframing raised no interrupt"


@case_with("PACKETS", "packets")
async def crowded_packets_are_lost_as_the_timing_model_says(host: Host) -> None:
    run = host.runs["short"]
    await host.prepare(run)
    await host.until("IDLE")
    for _ in range(CROWDED_PACKETS):
        host.queue_pilots(run)
    for _ in range(CROWDED_PACKETS):
        await host.pour(run.chips)
        await host.wait(host.gaps["crowded"])
    lost = (await host.snapshot())["OVERFLOWS"]
    assert abs(lost - host.crowded) <= 1, f"{lost} packets were lost, not {host.crowded}"


@case_with("CODES", "packets")
async def packets_without_a_payload_spare_their_neighbours(host: Host) -> None:
    """Between two others, one ends with its preamble, one within it, and one in its first beat."""
    run = host.runs["packets"]
    first, *others = _packets(host, run)
    preamble = _opening(host, run)[: -len(frames(first)[host.lead])]
    await host.prepare(run)
    await host.pour(first)
    await host.wait(host.gaps["packets"])
    await host.pour(preamble + preamble[: len(preamble) // 2] + preamble[:1])
    for packet in others:
        await host.pour(packet)
        await host.wait(host.gaps["packets"])
    assert host.stalls == 0, f"{host.stalls} beats were lost"
    await host.expect_symbols(run)


@case_with("CODES")
async def each_packet_in_the_core_keeps_its_own_codes(host: Host) -> None:
    """The codes change for the second packet, and change back while it waits for the solver."""
    runs = [host.runs["from_reset"], host.runs["plain"]]
    for run in runs:
        for name, value in run.registers.items():
            await host.write(name, value)
        await host.pour(run.chips, wait=True)
        await host.wait(40)
    for name, value in runs[0].registers.items():
        await host.write(name, value)
    blocks = [block for run in runs for block in frames(run.symbols)]
    assert [await host.receive() for _ in blocks] == blocks


def _opening(host: Host, run: Vectors) -> list[Beat]:
    """A run's beats up to the end of the first block that gives symbols."""
    return [beat for frame in frames(run.chips)[: host.lead + 1] for beat in frame]


async def _pour_packets(host: Host, name: str) -> None:
    run = host.runs[name]
    await host.prepare(run)
    host.queue_pilots(run)
    await host.until("IDLE")
    for packet in _packets(host, run):
        await host.pour(packet)
        await host.wait(host.gaps[name])
    assert host.stalls == 0, f"{host.stalls} beats were lost"
    if not host.lead:  # Packets overlap only in a core with a preamble.
        assert await host.read("STATUS", "IDLE"), "the last packet outlasted its gap"
    await host.expect(run)


def _packets(host: Host, run: Vectors) -> list[list[Beat]]:
    """A run's chips, cut ahead of each mark."""
    if not host.packets:
        return [run.chips]
    mark = 1 << len(host.dut.s_axis_chips_tuser) - 1
    starts = [n for n, beat in enumerate(run.chips) if beat.user & mark]
    return [run.chips[start:end] for start, end in itertools.pairwise([*starts, len(run.chips)])]
