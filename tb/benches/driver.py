"""The cocotb test that runs a `Script` inside the simulator.

A driver sends each input stream, and a monitor receives and checks each output stream.
"""

import random
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import cocotb
from cocotb.triggers import Timer

from scfde.tb.benches.stimuli import Expectation, Mismatch, Script, Step, Stimulus
from scfde.tb.mailbox import job, report

PROGRESS_CLOCKS = 250
# How long a finished step listens for words that should not come.
QUIET_CLOCKS = 4


class FatalMismatchError(Exception):
    """A mismatch after which the streams cannot go on."""


class Pins:
    """The ports of the design, and its clock. An output that is X or Z is a mismatch."""

    def __init__(self, dut: Any, ports: list[str], outputs: list[str]) -> None:
        self.handles = {name: getattr(dut, name) for name in ports}
        self.outputs = outputs
        self.driven: dict[str, int] = {}
        self.clock = 0
        self.half_period = Timer(5, "ns")
        self.drive({name: 0 for name in ports if name not in outputs})

    def drive(self, values: Mapping[str, int]) -> None:
        for name, value in values.items():
            if self.driven.get(name) != value and name in self.handles:
                self.handles[name].value = self.driven[name] = value

    def read(self, name: str) -> int:
        bits = str(self.handles[name].value)
        try:
            return int(bits, 2)
        except ValueError:
            raise FatalMismatchError("", name, "no X", bits) from None

    async def fall(self) -> None:
        """Let the inputs act; the outputs are then as the next rising edge will find them."""
        self.drive({"clk": 0})
        await self.half_period

    async def rise(self) -> None:
        self.drive({"clk": 1})
        await self.half_period
        self.clock += 1


class Driver:
    """Sends the payloads of a stimulus, and noise while the stream is not valid."""

    def __init__(self, player: "StepPlayer", stimulus: Stimulus) -> None:
        self.pins, self.rng, self.seen = player.pins, player.rng, player.seen
        self.stimulus, self.sent, self.offering = stimulus, 0, False
        self.valid, self.ready, self.payload = _stream_ports(stimulus.port)

    @property
    def done(self) -> bool:
        return self.sent == len(self.stimulus.payloads)

    def drive(self, clock: int) -> None:
        if self.offering:
            return
        stimulus = self.stimulus
        active = self.sent % stimulus.burst > 0 or self.rng.random() < stimulus.probability
        self.offering = active and not self.done and clock % stimulus.period == 0
        if self.offering:
            self.pins.drive({self.valid: 1, self.payload: stimulus.payloads[self.sent]})
        elif self.pins.driven[self.valid]:
            noise = self.rng.getrandbits(len(self.pins.handles[self.payload]))
            self.pins.drive({self.valid: 0, self.payload: noise})

    def sample(self) -> bool:
        """Whether the design takes a payload in this clock."""
        if not self.offering:
            self.seen[f"{self.stimulus.port} pause"] += not self.done
            return False
        if self.ready in self.pins.handles and not self.pins.read(self.ready):
            self.seen[f"{self.stimulus.port} wait"] += 1
            return False
        self.sent, self.offering = self.sent + 1, False
        return True


class Monitor:
    """Receives the payloads of an output stream. A valid word must stay until it is taken."""

    def __init__(self, player: "StepPlayer", expectation: Expectation) -> None:
        self.pins, self.rng, self.seen = player.pins, player.rng, player.seen
        self.expectation = expectation
        self.valid, self.ready, self.payload = _stream_ports(expectation.port)
        self.taken: list[int] = []
        self.held: int | None = None

    @property
    def done(self) -> bool:
        return len(self.taken) == len(self.expectation.payloads)

    def drive(self, clock: int) -> None:
        blocked = clock in self.expectation.blocked
        ready = not blocked and self.rng.random() < self.expectation.probability
        self.pins.drive({self.ready: int(ready)})

    def sample(self) -> bool:
        """Whether the design delivers a payload in this clock."""
        word = self.pins.read(self.payload) if self.pins.read(self.valid) else None
        if self.held is not None and word != self.held:
            now = "nothing" if word is None else hex(word)
            raise FatalMismatchError(self.location, self.payload, f"{self.held:#x} held", now)
        if word is None:
            return False
        if self.done:
            raise FatalMismatchError(self.location, self.valid, "no more words", hex(word))
        if not self.pins.driven.get(self.ready, 1):
            self.held = word
            self.seen[f"{self.expectation.port} wait"] += 1
            return False
        self.held = None
        self.taken.append(word)
        return True

    @property
    def location(self) -> str:
        return self.expectation.name(len(self.taken))


def _stream_ports(stream: str) -> tuple[str, str, str]:
    return f"{stream}_valid", f"{stream}_ready", f"{stream}_payload"


class StepPlayer:
    """Plays one step, and compares what comes out."""

    def __init__(self, pins: Pins, step: Step, script: Script, index: int) -> None:
        self.pins, self.step, self.script, self.index = pins, step, script, index
        self.seen: Counter[str] = Counter()
        # Seeded by the step, so that a scenario has the same stalls when it is replayed alone.
        earlier = sum(other.scenario == step.scenario for other in script.steps[:index])
        self.rng = random.Random(f"{script.seed} {step.scenario} {earlier}")
        self.drivers = [Driver(self, stimulus) for stimulus in step.stimuli]
        self.monitors = [Monitor(self, expectation) for expectation in step.expectations]
        self.first: Mismatch | None = None
        self.compared = self.mismatches = 0
        self.fatal = False

    async def play(self) -> None:
        try:
            await self._setup()
            await self._streams()
        except FatalMismatchError as fault:
            self.fatal = True
            self._record(*fault.args)
        self.pins.drive({driver.valid: 0 for driver in self.drivers})
        self.pins.drive({monitor.ready: 0 for monitor in self.monitors})

    async def _setup(self) -> None:
        for inputs in self.step.setup:
            self.pins.drive(inputs)
            await self._fall()
            await self.pins.rise()

    async def _fall(self) -> None:
        await self.pins.fall()
        if cocotb.SIM_NAME != "Verilator":  # which has no X
            for name in self.pins.outputs:
                self.pins.read(name)

    async def _streams(self) -> None:
        step, pins = self.step, self.pins
        clock = idle = quiet = 0
        while quiet < QUIET_CLOCKS:
            if step.abort_after is not None and self.drivers[0].sent >= step.abort_after:
                return
            moved = await self._clock(clock)
            finished = all(d.done for d in self.drivers) and all(m.done for m in self.monitors)
            if quiet or (finished and not moved and (not step.until or pins.read(step.until))):
                quiet += 1
                # The final values are expected as soon as `until` rises, and must then stay.
                for name, value in step.final_values.items():
                    self._compare(name, value, pins.read(name), counted=quiet == 1)
            await pins.rise()
            blocked = any(clock in expectation.blocked for expectation in step.expectations)
            clock, idle = clock + 1, 0 if moved or blocked else idle + 1
            if idle > self.script.timeout:
                raise self._timed_out()
        for name, count in step.pulses.items():
            self._compare(name, count, self.seen[name])
        for port in step.never_stalls:
            self._compare(f"{port}_ready (clocks low)", 0, self.seen[f"{port} wait"])

    async def _clock(self, clock: int) -> bool:
        """Drive and sample the streams; return whether any of them made a transfer."""
        for driver in self.drivers:
            driver.drive(clock)
        for monitor in self.monitors:
            monitor.drive(clock)
        await self._fall()
        moved = False
        for driver in self.drivers:
            moved |= driver.sample()
        for monitor in self.monitors:
            if monitor.sample():
                moved = True
                self._check(monitor)
        for name in self.step.pulses:
            self.seen[name] += self.pins.read(name)
        if clock % PROGRESS_CLOCKS == 0 and not self.script.variants:
            report(step=self.index, progress=sum(driver.sent for driver in self.drivers))
        return moved

    def _check(self, monitor: Monitor) -> None:
        expectation, index = monitor.expectation, len(monitor.taken) - 1
        if expectation.payloads[index] is not None:
            self.compared += expectation.width
        for signal, expected, actual in expectation.differences(index, monitor.taken[-1]):
            self._record(expectation.name(index), signal, expected, actual)
            break

    def _compare(self, signal: str, expected: int, actual: int, counted: bool = True) -> None:
        self.compared += counted
        if expected != actual and (counted or not self.first):
            self._record("at the end", signal, expected, actual)

    def _record(self, location: str, signal: str, expected: int | str, actual: int | str) -> None:
        self.mismatches += 1
        found = Mismatch(self.step.scenario, location, signal, expected, actual, self.pins.clock)
        self.first = self.first or found
        if self.script.variants and not self.fatal:
            raise FatalMismatchError(location, signal, expected, actual)

    def _timed_out(self) -> FatalMismatchError:
        stuck = [(m.location, m.valid) for m in self.monitors if not m.done]
        stuck += [("", d.ready) for d in self.drivers if not d.done]
        location, signal = (*stuck, ("at the end", self.step.until))[0]
        return FatalMismatchError(location, signal, 1, f"0 for {self.script.timeout} clocks")


@cocotb.test()
async def play(dut: Any) -> None:
    """Play the script, report on each step, and fail if anything differed."""
    script, ports, outputs = job()
    pins = Pins(dut, ports, outputs)
    if script.variants:
        for variant in script.variants:
            pins.drive(variant)
            first = await _play_once(pins, script)
            report(variant=variant, first=first and asdict(first))
    elif first := await _play_once(pins, script):
        raise AssertionError(str(first))


async def _play_once(pins: Pins, script: Script) -> Mismatch | None:
    first = None
    for index, step in enumerate(script.steps):
        player = StepPlayer(pins, step, script, index)
        await player.play()
        first = first or player.first
        if not script.variants:
            report(
                step=index,
                clocks=pins.clock,
                compared=player.compared,
                mismatches=player.mismatches,
                first=player.first and asdict(player.first),
                seen=+player.seen,
                taken={monitor.expectation.port: monitor.taken for monitor in player.monitors},
            )
        if player.fatal:
            break
    return first
