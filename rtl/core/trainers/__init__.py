# amaranth: UnusedElaboratable=no
"""The trainers, one in each file. The filter only reads a bank of taps; a trainer writes it.

To add a trainer, subclass `Trainer` in a new file `trainers/NAME.py` that sets `TRAINER` to it,
and give NAME as the `trainer` of an algorithm in `model/algorithms.py`. `Core` does not change.
"""

import importlib
from typing import Any

from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.pipeline import Pipelined
from scfde.rtl.core.ports import UPDATES_IN_FLIGHT
from scfde.rtl.core.taps import tap_port


class Trainer(Pipelined):
    """Writes `lanes` taps per clock, and tells the scheduler when a block may use them.

    Ports that every trainer has:
        taps: out. A `tap_port`, which leads to the banks.
        admitted: in. Pulses when a block that adapts enters the FFTs.
        adapts: in. Whether the next block to enter the filter adapts.
        launched: in. Pulses when that block enters the filter.
        cleared: out. Rises when the newest bank is fit for use after a reset. All blocks wait.
        pending: out. A due block waits while this is high, and then takes the newest bank.
        updates: out. How many are under way. The core is idle only at 0, and admits no due block
            at `UPDATES_IN_FLIGHT`.

    The core makes and drives these only for a trainer that has them among its `ports`:
        spectra, errors: in. Those of the blocks that adapt, as `UpdateRule` describes them.
        iterations, mu: in. The settings that were read at the restart.
        preamble: in. The rows of a preamble's frames, in whose place the filter sees silence.
        whole: in. Pulses behind the last of them, if a payload follows.
        holding: out. The next preamble must wait.
        codes, wanted: in. With `admitted`, those that a front end has noted for that block.

    Its `outer_ports` lead straight to the core's ports of those names, and the core gains any that
    it lacks. They are `access` and `weight`, and whatever else it needs from outside the core.

    In clocks, `latency` runs from the first error of a block, or else from its entry into the
    filter, to the end of its update, and `spectrum_latency` from its first spectrum. `period` is
    the least time between two updates, and `clear_clocks` the time until `cleared`. Where an
    update's time depends on the count of active codes, `solve_clocks` has it for 1, 2, … of them.
    """

    latency: int = 0
    spectrum_latency: int = 0
    period: int = 0
    clear_clocks: int = 0

    def __init__(
        self,
        settings: Settings,
        formats: Formats,
        lanes: int,
        ports: dict[str, Any],
        outer_ports: dict[str, Any],
    ) -> None:
        self.lanes, self.outer_ports = lanes, outer_ports
        self.solve_clocks: list[int] = []
        super().__init__(
            {
                "taps": Out(tap_port(settings, formats, lanes)),
                "admitted": In(1),
                "adapts": In(1),
                "launched": In(1),
                "cleared": Out(1),
                "pending": Out(1),
                "updates": Out(range(UPDATES_IN_FLIGHT + 1)),
                **ports,
                **outer_ports,
            }
        )

    def takes(self, port: str) -> bool:
        """Whether it has this port."""
        return port in self.signature.members


def make_trainer(settings: Settings, formats: Formats) -> Trainer:
    """The trainer of the settings' algorithm."""
    settings.algorithm.check_hardware()
    kind = importlib.import_module(f"{__name__}.{settings.algorithm.trainer}").TRAINER
    trainer: Trainer = kind(settings, formats)
    return trainer
