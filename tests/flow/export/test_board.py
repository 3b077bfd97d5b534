"""The board's gateware as Verilog, on the pins that its README describes."""

import json

import pytest

from scfde.flow.export import export_board
from scfde.flow.tools import require, run
from scfde.model.errors import InputError
from scfde.rtl.board import protocol
from scfde.rtl.board.protocol import Description, Read
from scfde.scripts.given import CommandOptions
from scfde.scripts.main import main
from scfde.studies.io.config import read_config
from scfde.tb.board.connection import Decoder, encode
from tests.tb.small import small

MHZ = 5
BENCH = """
module bench;
  reg clk = 0, rx = 1;
  wire tx;
  mine dut (.clk(clk), .rst(1'b0), .locked(1'b1), .button(1'b0), .rx(rx), .tx(tx), .leds());
  always #{half} clk = ~clk;  // in nanoseconds; a bit at 1 Mbaud takes 1000
  reg [{bits}:0] line = {{{frames}}};
  reg [7:0] got;
  initial begin
    #4000 repeat ({bits}) #1000 {{rx, line}} = {{line, 1'b1}};
    #300000 $finish(0);
  end
  always @(negedge tx) begin
    #500 repeat (8) #1000 got = {{tx, got[7:1]}};
    #1000 $write("%h", got);
  end
endmodule
"""


def test_it_answers_at_one_megabaud_as_the_host_of_its_settings_expects(tmp_path, capsys):
    sizes = "--block-size 8 --spreading 1 --prefix 1 --set taps=2"
    line = f"board verilog --algorithm da-lms {sizes} --clock {MHZ} --name mine --split --json"
    assert main([*line.split(), "--out", str(tmp_path)]) == 0
    assert str(tmp_path / "rtl/mine__engine.v") in json.loads(capsys.readouterr().out)["files"]

    reads = ({"count": 1, "address": address} for address in (Read.FINGERPRINT, Read.CLOCK_HZ))
    request = encode([protocol.OPEN, *(protocol.HEADER.const(read).as_bits() for read in reads)])
    frames = ", ".join(["1'b1", *(f"10'b0{f'{byte:08b}'[::-1]}1" for byte in request)])
    text = BENCH.format(half=500 // MHZ, bits=10 * len(request), frames=frames)
    (tmp_path / "bench.v").write_text(text)
    icarus = require("icarus")
    icarus.run("-o", "bench.vvp", "-f", "rtl/mine.f", "bench.v", cwd=tmp_path)
    reply = bytes.fromhex(run([icarus.sibling("vvp"), "bench.vvp"], tmp_path))

    config = read_config(tmp_path / "settings.toml")
    host = CommandOptions(config.settings, (tmp_path / config.options["formats"],))
    fingerprint = Description.of(
        host.settings(), host.formats_of(host.settings().algorithm)
    ).fingerprint
    assert Decoder().feed(reply) == [
        (protocol.OPEN, fingerprint, MHZ * 10**6, protocol.Status.DONE)
    ]


def test_a_clock_too_slow_for_the_line_and_a_users_own_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="4 to 1000"):
        export_board(tmp_path, small(), clock_mhz=3)
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(InputError, match="no record of writing"):
        export_board(tmp_path, small())
