"""All of a bitstream's build but place and route, which takes minutes."""

import re
from types import SimpleNamespace

import pytest

from scfde.flow import bitstream
from scfde.model.errors import CheckError, InputError
from scfde.rtl.board.pins import dividers
from tests.tb.board.small import SMALL


@pytest.mark.parametrize("mhz", [25, 50, 75, 100, 125, 200])
def test_the_pll_makes_the_clock_with_its_oscillator_in_range(mhz):
    reference, feedback, output = dividers(25, mhz)
    assert 25 / reference * feedback == mhz
    assert 400 <= mhz * output <= 800


def test_every_port_of_the_ulx3s_has_its_pin_and_a_slow_design_gives_no_bitstream(monkeypatch):
    seen = []

    def route(design, target):
        seen.extend([design, target])
        return SimpleNamespace(fmax_mhz=74.9)

    monkeypatch.setattr(bitstream, "route", route)
    with pytest.raises(CheckError, match=r"reaches 74\.9 MHz, not 75"):
        bitstream.build_bitstream(SMALL)

    design, target = seen
    pins = dict(re.findall(r'LOCATE COMP "(\w+)" SITE "(\w+)"', target.lpf))
    assert pins.keys() == design.ports.keys()
    inputs = {pins[name] for name, port in design.ports.items() if not port.output}
    assert inputs == {"G2", "M1", "R1"}  # the clock, from the FTDI bridge, FIRE1
    assert {"L4", "B2", "H3"} < set(pins.values())  # to the bridge, the first and last LED
    assert re.search(r'FREQUENCY PORT "clk25\w+" 25 MHZ', target.lpf)
    assert "EHXPLLL" in design.verilog
    assert (target.speed_grade, target.mhz) == (6, 75)


@pytest.mark.parametrize(
    ("board", "mhz", "message"),
    [("ulx3", 75, "did you mean 'ulx3s'"), ("ulx3s", 80, "multiple of 25"), ("ulx3s", 0, "25 to")],
)
def test_an_unknown_board_or_an_impossible_clock_is_refused(board, mhz, message):
    with pytest.raises(InputError, match=message):
        bitstream.build_bitstream(SMALL, board=board, clock_mhz=mhz)
