"""Building the bitstream of a real board."""

from dataclasses import dataclass
from pathlib import Path

from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import elaborate
from scfde.flow.synth import Target, Utilization, route
from scfde.model.errors import CheckError, InputError
from scfde.model.io.files import atomic
from scfde.model.settings import Settings
from scfde.rtl.board.boards import pinout_of
from scfde.rtl.board.pins import Pinned, dividers
from scfde.rtl.board.protocol import CLOCK_MHZ, Description
from scfde.rtl.board.top import Top

CLOCKS_MHZ = range(25, 201)


@dataclass(frozen=True)
class Bitstream:
    """A routed design that meets timing at `clock_mhz`.

    `mbit_per_s` is computed from that clock and `clocks_per_block`, for a core that never stalls.
    """

    board: str
    clock_mhz: int
    fmax_mhz: float
    resources: Utilization
    clocks_per_block: int
    mbit_per_s: float
    content: bytes

    def save(self, path: Path | str) -> None:
        """Write the file for a programmer such as openFPGALoader."""
        with atomic(Path(path)) as scratch:
            scratch.write_bytes(self.content)


def build_bitstream(
    settings: Settings,
    formats: Formats | None = None,
    *,
    board: str = "ulx3s",
    clock_mhz: int = CLOCK_MHZ,
    seed: int = 0,
) -> Bitstream:
    """Synthesise, place and route the core with its emulator. `seed` varies the placement."""
    description, pinout = Description.of(settings, formats), pinout_of(board)
    if clock_mhz not in CLOCKS_MHZ:
        raise InputError(f"the clock must be {CLOCKS_MHZ[0]} to {CLOCKS_MHZ[-1]} MHz")
    dividers(pinout.clock_mhz, clock_mhz)
    target = Target(pinout.package, pinout.speed_grade, clock_mhz, seed, pinout.constraints())
    routed = route(elaborate(Pinned(Top(description, clock_mhz), pinout), "scfde_board"), target)
    if routed.fmax_mhz < clock_mhz:
        raise CheckError(
            f"the design reaches {routed.fmax_mhz:.1f} MHz, not {clock_mhz}, so no bitstream was "
            "written; try another --seed, or a lower --clock"
        )
    clocks = description.layout.slots
    rate = clock_mhz * settings.block_bits / clocks
    content = routed.bitstream()
    return Bitstream(board, clock_mhz, routed.fmax_mhz, routed.resources, clocks, rate, content)
