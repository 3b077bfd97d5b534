"""Noise wherever the RTL promises not to care, to show that it keeps those promises.

The RTL never uses a word that is read while it is written, and its data path has no reset.
A simulator gives a read the old word when a write collides with it, and starts every register and
RAM at its initial value. Hardware need do neither.
"""

import re
from collections import Counter
from dataclasses import dataclass

from scfde.flow.builds import Design
from scfde.flow.builds.verilog.modules import NAME
from scfde.model.errors import ToolError

_MODULE = re.compile(r"^module .*?^endmodule", re.MULTILINE | re.DOTALL)
_PROCESS = re.compile(
    r"^(?P<head>  always @\(posedge .*?\))(?: begin)?\n(?P<body>(?:    .*\n)+)(?:  end\n)?", re.M
)
# In a condition or a value, <= compares.
_TARGET = re.compile(rf"^ +(?:else )?(?:if \(.*\) )?({NAME}) ?(?:\[.*\])? <= ", re.MULTILINE)
_WRITE = re.compile(rf"(?:if \((?P<enable>.*)\)\s+)?(?P<ram>{NAME})\[(?P<address>.*)\] <= .*;")
_RESET = rf"if \(\w*rst\) ({NAME}) <?= "


@dataclass(frozen=True)
class _NoisyModule:
    """A module's Verilog, the signal that scrambles it, and the tally of what is scrambled."""

    text: str
    trigger: str
    counts: Counter[str]

    def scrambled(self) -> str:
        bodies = [process["body"].strip() for process in _PROCESS.finditer(self.text)]
        if len(bodies) != self.text.count("@(posedge"):
            raise ToolError(f"{self.text.split()[1]} has a process of an unknown form")
        writes = [w for w in map(_WRITE.fullmatch, bodies) if w and self._depth(w["ram"])]
        reset = set(re.findall(_RESET, self.text))
        text = _PROCESS.sub(lambda process: self._process(process, writes, reset), self.text)
        for ram in dict.fromkeys(write["ram"] for write in writes):
            # The loops that clear a RAM. One that comes filled has none.
            cleared = rf"({re.escape(ram)}\[n_\] = )\d+'[dh]0+;"
            text, count = re.subn(cleared, rf"\1{self._noise(ram)};", text)
            self.counts["rams"] += count > 0
        return text

    def _process(self, process: re.Match[str], writes: list[re.Match[str]], reset: set[str]) -> str:
        body = process["body"]
        (name,) = set(_TARGET.findall(body))
        source = body.strip().removeprefix(f"{name} <= ").removesuffix(";")
        # The registers that drive the resets have none themselves.
        if self._depth(name) or reset & {name, source} or name.endswith("rst"):
            return process[0]
        for write in writes:
            if read := re.search(rf"<= {re.escape(write['ram'])}\[(.*)\];", body):
                collides = f"({write['enable'] or 1}) && ({write['address']}) == ({read[1]})"
                wrong = f" ^ ({collides} ? {self._noise(name)} | 1 : 0);"
                body = body.replace(read[0], read[0].removesuffix(";") + wrong)
                self.counts["reads"] += 1
        self.counts["registers"] += 1
        noise = self._noise(name)
        return (
            f"{process['head']} begin\n{body}    if ({self.trigger}) {name} <= {noise};\n  end\n"
            f"  initial {name} = {noise};\n"
        )

    def _declaration(self, name: str) -> re.Match[str]:
        pattern = rf"\breg (?:\[(\d+):0\] )?{re.escape(name)}(?: \[(\d+):0\])?[ ;]"
        if not (found := re.search(pattern, self.text)):
            raise ToolError(f"{self.text.split()[1]} does not declare the register {name}")
        return found

    def _depth(self, name: str) -> str | None:
        return self._declaration(name)[2]

    def _noise(self, name: str) -> str:
        words = int(self._declaration(name)[1] or 0) // 32 + 1
        return "{" + ", ".join(["$random"] * words) + "}"


def scrambled(design: Design, *resets: str) -> tuple[Design, Counter[str]]:
    """`design` with noise in it, and the numbers of "registers", "rams" and "reads" that get some.

    A read that collides with a write gives a wrong word. Each register without a reset, a RAM's
    read register included, starts as noise, and takes noise in each clock in which one of the top
    module's signals `resets` is high. A RAM starts as noise too, unless it comes filled.
    """
    counts: Counter[str] = Counter()
    trigger = " || ".join(f"{design.name}.{reset}" for reset in resets)
    text = _MODULE.sub(
        lambda found: _NoisyModule(found[0], trigger, counts).scrambled(), design.verilog
    )
    return Design(design.name, text), counts
