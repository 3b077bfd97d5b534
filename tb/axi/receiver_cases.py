"""The cocotb tests of a receiver with its front end. Their job comes from `receiver_suite.py`."""

import itertools

import cocotb
from cocotb.simtime import get_sim_time

from scfde.flow.beats import Beat, Vectors
from scfde.tb.axi.host import Host, case, case_with, frames, pauses
from scfde.tb.mailbox import job, report


async def _start(host: Host, run: Vectors, **registers: int) -> None:
    if run.pilots:
        await host.store_pilots(run.pilots)
    for name, value in (run.registers | registers).items():
        await host.write(name, value)
    await host.write("CONTROL", RESTART=1)
    await host.wait(4)


async def _received(host: Host) -> list[Beat]:
    """All symbols, once the receiver is idle."""
    await host.until("IDLE")
    return [beat for _ in range(host.symbols.count()) for beat in await host.receive()]


def _packets(beats: list[Beat]) -> list[list[Beat]]:
    ends = [n + 1 for n, beat in enumerate(beats) if beat.end]
    assert not beats or beats[-1].end, "the last packet has no end"
    return [beats[start:end] for start, end in itertools.pairwise([0, *ends])]


async def _compare(host: Host, name: str) -> None:
    """The caller gets the words too, so that it can count those that differ."""
    run, beats = host.runs[name], await _received(host)
    counters = await host.snapshot()
    report(run=name, symbols=beats, counters=counters, clock=round(get_sim_time("ns")) // 10)
    for block, (found, wanted) in enumerate(
        itertools.zip_longest(*map(frames, (beats, run.symbols)))
    ):
        assert found == wanted, f"in '{name}', block {block} is {found}, not {wanted}"
    assert counters == run.counters, f"in '{name}', the counters are {counters}, not {run.counters}"
    crystal = host.dut.crystal_error.value.to_signed()
    assert crystal == counters["CRYSTAL_ERROR"], "the port and the register differ"


def _equals_the_model(name: str, stalls: float) -> object:
    async def body(host: Host) -> None:
        host.symbols.set_pause_generator(pauses(stalls, 1))
        await _start(host, host.runs[name])
        await host.pour(host.runs[name].chips, wait=True, gaps=pauses(stalls, 2))
        await _compare(host, name)

    body.__name__ = body.__qualname__ = "equals_the_model_in_" + name.replace("-", "_")
    return case(body)


# Every other stream has stalls at both ends.
globals().update(
    (name, _equals_the_model(name, stalls=number % 2 / 4)) for number, name in enumerate(job().runs)
)


@case_with("link", "WANTED")
async def runs_without_a_processor(host: Host) -> None:
    await host.wait(4)
    await host.pour(host.runs["link"].chips)
    await _compare(host, "link")
    assert host.stalls == 0, f"the converter was refused in {host.stalls} clocks"


@case_with("link")
async def restarts_in_the_middle_of_a_packet(host: Host) -> None:
    run = host.runs["link"]
    await _start(host, run)
    await host.pour(run.chips[: 3 * host.gaps["header"] // 2], wait=True)
    assert not await host.read("STATUS", "IDLE"), "idle in the middle of a packet"
    await _start(host, run)
    await _received(host)
    await host.pour(run.chips, wait=True)
    await _compare(host, "link")


async def _loses_packets_in_the_open(host: Host, run: Vectors) -> None:
    """Each packet that leaves is whole and right, or cut and counted. Then all is well again."""
    packets, counters = _packets(await _received(host)), await host.snapshot()
    whole, sent = [packet for packet in packets if not packet[-1].cut], _packets(run.symbols)
    assert all(packet in sent for packet in whole), "a packet that is not marked as cut is wrong"
    assert counters["FOUND"] == len(sent), "the front end missed a packet"
    assert 0 < counters["LOST"] == len(sent) - len(whole), f"{len(whole)} came, with {counters}"
    assert host.stalls == 0, "the converter was refused"
    await host.pour(host.runs["link"].chips)
    assert len(_packets(await _received(host))[0]) == len(host.runs["link"].symbols)
    assert (await host.snapshot())["LOST"] == counters["LOST"], "the next packet was lost too"


@case_with("link", "crowd")
async def counts_the_packets_that_find_no_room(host: Host) -> None:
    run = host.runs["crowd"]
    await _start(host, run, SOURCE_WAITS=0)
    host.symbols.pause = True
    pouring = cocotb.start_soon(host.pour(run.chips))
    await host.wait(len(run.chips) // 4)
    await host.write("HOLD", 1)
    await host.wait(len(run.chips) // 4)
    await host.write("HOLD", 0)
    await pouring
    host.symbols.pause = False
    await _loses_packets_in_the_open(host, run)
