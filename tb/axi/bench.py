"""The cocotb tests. Their job is an `AxiJob` from `scfde.tb.axi.suite`."""

from dataclasses import replace

import cocotb
from cocotbext.axi import AxiResp

from scfde.flow.beats import Beat, Vectors, ended
from scfde.rtl.axi.description import ADDRESS_BITS, WORD_BITS, Access, Register
from scfde.tb.axi.host import Host, case, case_with, frames, pauses
from scfde.tb.axi.packet_cases import *  # noqa: F403


@case
async def runs_without_a_processor(host: Host) -> None:
    run = host.runs["from_reset"]
    await host.send(run)
    await host.expect(run)


@case
async def keeps_up_with_a_beat_every_clock(host: Host) -> None:
    run = host.runs["free_running"]
    await host.prepare(run)
    await host.wait(4 * len(run.weights))
    await host.send(run)
    await host.expect(run)
    assert host.stalls == 0, f"the input stalled for {host.stalls} clocks"


@case
async def stalls_change_nothing(host: Host) -> None:
    run = host.runs["plain"]
    for seed, (model, share) in enumerate([(host.chips, 0.3), (host.pilots, 0.9)]):
        model.set_pause_generator(pauses(share, seed))
    await host.prepare(run)
    host.symbols.pause = True
    await host.send(run)
    await host.wait(1000)
    assert not await host.read("STATUS", "IDLE"), "idle with its output blocked"
    host.symbols.set_pause_generator(pauses(0.5, 2))
    await host.expect(run)
    assert await host.weights() == run.weights, "the weights differ"


@case_with("MODE")
async def waits_for_pilots_and_obeys_hold(host: Host) -> None:
    run = host.runs["plain"]
    await host.prepare(run)
    await host.until("IDLE")
    await host.write("HOLD", 1)
    for frame in frames(run.chips):
        host.queue_chips(frame)
    await host.wait(100)
    assert host.stalls >= 98, "chips were taken in spite of HOLD"
    status = host.registers["STATUS"]
    assert await host.word("STATUS") == status.encode(IDLE=1, TRAINING=1)
    await host.write("HOLD", 0)
    await host.until("STARVED")
    await host.wait(300)
    backed_up = not host.dut.s_axis_chips_tready.value
    assert backed_up or "BUFFER_BLOCKS" in host.registers, "the chips never backed up to the port"
    assert await host.word("STATUS") == status.encode(TRAINING=1, STARVED=1)
    host.queue_pilots(run)
    await host.write("HOLD", 1)
    await host.until("IDLE")
    await host.weights()
    await host.write("HOLD", 0)
    await host.expect(run)
    assert await host.word("STATUS") == status.encode(IDLE=1)


@case
async def frames_may_be_padded(host: Host) -> None:
    await host.play(host.runs["padded"])


@case
async def recovers_from_misplaced_tlast(host: Host) -> None:
    run = host.runs["misframed"]
    await host.prepare(run)
    await host.send(run)
    await host.expect_symbols(run)
    assert await host.read("STATUS", "MISFRAMED"), "not flagged"
    assert await host.snapshot() == run.counters, "the counters differ"
    assert not await host.read("STATUS", "MISFRAMED"), "a snapshot left the flag"


@case
async def gain_mode_and_training_change_on_the_run(host: Host) -> None:
    await host.play(_with_silences(host, host.runs["changing"]))


@case
async def gain_waits_for_the_end_of_a_block(host: Host) -> None:
    run = host.runs["late_gain"]
    first, *rest = frames(run.chips)
    await host.prepare(run)
    host.queue_pilots(run)
    host.queue_chips(first)
    await host.wait(len(first) // 2)
    host.chips.pause = True
    # Behind a buffer and a frame's restart, the first chips reach the gain much later.
    await host.wait(201 + 2 * len(run.weights) if "BUFFER_BLOCKS" in host.registers else 1)
    await host.write("GAIN", run.changes[1]["GAIN"])
    await host.wait(10)
    for frame in rest:
        host.queue_chips(frame)
    host.chips.pause = False
    await host.expect(run)


@case
async def loaded_weights_and_overload(host: Host) -> None:
    run = host.runs["overload"]
    await host.play(run)
    assert await host.weights() == run.weights, "the weights differ"


@case_with("long")
async def trains_and_tracks_through_clipped_input(host: Host) -> None:
    run = _with_silences(host, host.runs["long"])
    await host.play(run)
    assert await host.weights() == run.weights, "the weights differ"


@case
async def snapshots_lose_nothing_and_agree(host: Host) -> None:
    run = host.runs["plain"]
    host.chips.set_pause_generator(pauses(0.5, 0))
    await host.prepare(run)
    await host.send(run)
    sums = dict.fromkeys(["POWER_SUM", "POWER_COUNT", "ERROR_SUM", "ERROR_COUNT"], 0)
    counters = {"BLOCKS": 0}
    while counters["BLOCKS"] < run.counters["BLOCKS"]:
        counters = await host.snapshot()
        sums = {name: total + counters[name] for name, total in sums.items()}
        assert counters["BLOCKS"] == sums["ERROR_COUNT"] // host.block_size, "a torn snapshot"
    assert sums.items() <= run.counters.items(), f"the sums are {sums}, not {run.counters}"


@case
async def resets_in_mid_block(host: Host) -> None:
    run = host.runs["from_reset"]
    await host.prepare(host.runs["late_gain"])
    for symbols_out in (False, True):
        await host.send(run)
        if symbols_out:
            await host.receive()
        await host.wait(host.beats // 2 + 1)
        await host.reset()
    await host.send(run)
    await host.expect(run)


@case
async def restart_completes_the_open_packet(host: Host) -> None:
    run = host.runs["plain"]
    await host.prepare(run)
    host.symbols.pause = True
    host.queue_pilots(run, 1)
    for frame in frames(run.chips)[: host.lead + 1]:
        host.queue_chips(frame)
    while not host.dut.m_axis_symbols_tvalid.value:
        await host.wait(1)
    await host.write("CONTROL", RESTART=1)
    await host.send(run)
    await host.wait(200)
    host.symbols.pause = False
    cut = await host.receive()
    real = sum(not beat.user & host.filler for beat in cut)
    filler = Beat(0, 0, host.filler, report=(0, 0) if host.lead else ())
    fillers = [filler._replace(last=int(n == host.beats - 1)) for n in range(host.beats)]
    fillers = ended(fillers, cut=True) if host.packets else fillers
    assert 0 < real < host.beats, f"{real} beats of the open block came out"
    assert cut == run.symbols[:real] + fillers[real:], f"the open block ended as {cut}"
    await host.expect(run)


@case
async def registers_reset_and_keep_their_ranges(host: Host) -> None:
    for register in host.registers:
        if register.name != "STATUS":
            assert await host.word(register.name) == register.reset, register.name
    for register in host.registers:
        before = await host.word(register.name)
        for word in _refused(register):
            assert await host.attempt(register.name, word) == AxiResp.SLVERR, (register.name, word)
        assert await host.word(register.name) == before, f"a refused write changed {register.name}"
        if register.access == Access.SETTING:
            for field in register.fields:
                for value in (field.values[-1], field.values[0]):
                    await host.write(register.name, **{field.name: value})
                    assert await host.read(register.name, field.name) == value, register.name


@case
async def byte_strobes_merge(host: Host) -> None:
    name = "PACKET_TIMEOUT" if host.lead else "TRAINING"
    address = host.registers[name].address
    await host.write(name, 0x123456)
    for offset, data, expected in [(1, b"\xab", 0x12AB56), (0, b"\x01\x02", 0x120201)]:
        assert (await host.bus.write(address + offset, data)).resp == AxiResp.OKAY
        assert await host.read(name) == expected
    assert (await host.bus.write(address + 3, b"\x01")).resp == AxiResp.SLVERR
    assert (await host.bus.read(address + 2, 1)).data == b"\x12"


@case
async def a_command_needs_all_its_bytes(host: Host) -> None:
    run, access = host.runs["plain"], host.registers["WEIGHT_ACCESS"]
    await host.play(run)
    load = 0 if host.lead else access.encode(LOAD=1)
    if load:
        await host.write("LOAD_RE", 1)
    for register in host.registers:
        if register.writable:
            assert await host.strobe(register.name, 0xFFFFFFFF, 0) == AxiResp.OKAY, register.name
    for strobes in (0b0011, 0b1100, 0b1000 if load else 0b0100):
        assert await host.strobe("WEIGHT_ACCESS", load, strobes) == AxiResp.SLVERR, strobes
    assert await host.strobe("CONTROL", 1, 0b1110) == AxiResp.OKAY
    await host.wait(50)
    assert (await host.read("WEIGHT_RE"), await host.read("WEIGHT_IM")) == (0, 0), (
        "a weight was read"
    )
    assert await host.weights() == run.weights, "the weights differ"
    assert await host.strobe("CONTROL", 1, 0b0001) == AxiResp.OKAY
    assert (await host.snapshot())["BLOCKS"] == 0, "one byte did not restart the core"


@case
async def only_lost_chips_are_flagged(host: Host) -> None:
    """A beat that is refused, and then withdrawn or changed in any one bit."""
    width = host.registers["WIDTHS"]["INPUT"].reset
    slot = 8 * -(-width // 8)
    bits = [Beat(1 << n, 0, 0) for n in range(len(host.dut.s_axis_chips_tdata)) if n % slot < width]
    bits += [Beat(0, 1, 0), Beat(0, 0, 1)]
    await host.write("HOLD", 1)
    for beat in bits:
        await host.write("CONTROL", RESTART=1)
        pouring = cocotb.start_soon(host.pour([Beat(0, 0, 0)] * 20 + [beat] * 60))
        assert not await host.read("STATUS", "OVERFLOW"), "a beat that waits was taken for lost"
        await host.wait(20)
        assert await host.read("STATUS", "OVERFLOW"), f"the change to {beat} was not flagged"
        await pouring
    await host.wait(10)
    # The withdrawn beat counts too, unless whole packets are counted.
    assert (await host.snapshot())["OVERFLOWS"] == (1 if host.packets else 2)
    assert not await host.read("STATUS", "OVERFLOW"), "a snapshot left the flag"


@case
async def unmapped_addresses_under_a_stalling_master(host: Host) -> None:
    writes, reads = host.bus.write_if, host.bus.read_if
    channels = [writes.aw_channel, writes.w_channel, writes.b_channel]
    for seed, channel in enumerate([*channels, reads.ar_channel, reads.r_channel]):
        channel.set_pause_generator(pauses(0.6, seed))
    used = {register.address for register in host.registers}
    aliases = [host.registers["TRAINING"].address | 1 << n for n in range(8, ADDRESS_BITS)]
    holes = [address for address in [*range(0, 0xB0, 4), *aliases, 0xFFC] if address not in used]
    pending = [cocotb.start_soon(host.bus.write(address, b"\1\0\0\0")) for address in holes]
    pending += [cocotb.start_soon(host.bus.read(address, 4)) for address in holes]
    for value in range(1, 5):
        await host.write("GAIN", value)
        assert await host.read("GAIN") == value
    assert {(await task).resp for task in pending} == {AxiResp.DECERR}
    assert await host.word("TRAINING") == host.registers["TRAINING"].reset


def _with_silences(host: Host, run: Vectors) -> Vectors:
    """The source falls silent for each change of a register, which ends a packet."""
    if not host.packets:
        return run
    blocks = enumerate(frames(run.symbols), host.lead + 1)
    marked = (ended(block) if following in run.changes else block for following, block in blocks)
    return replace(run, symbols=[beat for block in marked for beat in block])


def _refused(register: Register) -> list[int]:
    """Words that are no value of the register: each field just out of range, and stray bits."""
    if not register.writable:
        return [register.reset]
    spare = (1 << WORD_BITS) - 1 - sum(field.mask for field in register.fields)
    words = [spare & -spare, 1 << WORD_BITS - 1] if spare else []
    for field in register.fields:
        high_bit = 1 << max(field.width - 2, 0)
        encoded = map(field.encode, (field.values[0] - 1, field.values[-1] + 1, high_bit))
        words += [word for word in encoded if field.decode(word) not in field.values]
    return words
