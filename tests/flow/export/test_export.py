"""The exported folder, used as someone without Python would use it."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from cmsis_svd import SVDParser

from scfde.fixedpoint.formats import Format, Formats
from scfde.flow.export import axi_design, export
from scfde.flow.export.files import TIMESCALE
from scfde.flow.lint import lint
from scfde.flow.tools import require
from scfde.model.errors import InputError
from scfde.model.settings import Settings
from scfde.rtl.axi.registers import fingerprint, register_map
from scfde.scripts.main import main
from tests.tb.small import long

SETTINGS = Settings(
    algorithm="da-lms", block_size=8, spreading=2, prefix=3, taps=3, users=1, update_interval=2
)
FORMATS = Formats.default("da-lms")
REGISTERS = register_map(SETTINGS, FORMATS)
SOURCES = ("-f", "rtl/rx_one.f", "sim/rx_one_tb.v")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    export(folder, SETTINGS, top="rx_one")
    return folder


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    folder = tmp_path_factory.mktemp("split")
    export(folder, SETTINGS, top="rx_one", split=True)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def build(folder, simulator):
    """The commands of the folder's README; returns the one that runs the bench."""
    tool = require(simulator)
    if simulator == "icarus":
        tool.run("-g2005", "-o", "bench.vvp", *SOURCES, cwd=folder)
        return [tool.sibling("vvp"), "bench.vvp"]
    compiler = require("c++").path
    quick = f"CXX={compiler} LINK={compiler} AR=ar OPT_FAST=-O0 OPT_GLOBAL=-O0 VM_PARALLEL_BUILDS=0"
    top = ("--top-module", "rx_one_tb", "rtl/rx_one.vlt")
    tool.run("--binary", "-MAKEFLAGS", quick, *top, *SOURCES, cwd=folder)
    return [folder / "obj_dir" / "Vrx_one_tb"]


def spoil(path, line):
    """Flip the lowest bit of one word."""
    lines = path.read_text().splitlines()
    lines[line] = f"{lines[line][:-1]}{int(lines[line][-1], 16) ^ 1:x}"
    path.write_text("\n".join(lines) + "\n")


def test_the_plain_bench_passes_and_can_fail(folder, original, simulator):
    command = build(folder, simulator)

    def outcome():
        done = subprocess.run(command, cwd=folder, env={}, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    status, text = outcome()
    assert (status, "PASS: 192 symbols and 16 weights" in text) == (0, True), text
    for name, line, message in [
        ("symbols", -1, "FAIL: symbol 7 of block 23"),
        ("weights", -1, "FAIL: register 064"),
        ("pilots", 1, "FAIL: symbol 0 of block 0"),
    ]:
        spoil(folder / f"sim/{name}.hex", line)
        status, text = outcome()
        assert (status != 0, message in text, "PASS" in text) == (True, True, False), text
        shutil.copy(original / f"sim/{name}.hex", folder / "sim")
    (folder / "sim/symbols.hex").unlink()
    assert outcome()[0] != 0


@pytest.mark.parametrize(("tool", "size"), [("icarus", 8), long("verilator", 64)])
def test_the_bench_of_a_core_for_packets_uses_the_ram_and_the_marks(tmp_path, tool, size):
    settings = replace(SETTINGS, block_size=size, packets=True, buffer_blocks=8)
    export(tmp_path, settings, top="rx_one", training=4, blocks=9)
    source = tmp_path / "rtl/rx_one.v"
    text = source.read_text()

    def played():
        done = subprocess.run(build(tmp_path, tool), cwd=tmp_path, capture_output=True)
        return (done.stdout + done.stderr).decode()

    printed = played()
    assert (f"PASS: {3 * 9 * size} symbols" in printed, "WARN" in printed.upper()) == (True, False)
    faults = {r"assign packet_end = ": "marks of a packet's end", r"\.word\(": "of block 0"}
    for pattern, message in faults.items() if tool == "icarus" else ():
        broken, planted = re.subn(pattern, r"\g<0>~", text)
        source.write_text(broken)
        assert (planted, message in played()) == (1, True)


@pytest.mark.parametrize("size", [8, long(32)])
def test_an_export_for_qpsk_passes_its_bench_and_keeps_its_modulation(tmp_path, size):
    settings = replace(SETTINGS, block_size=size, modulation="qpsk", packets=True, buffer_blocks=8)
    export(tmp_path, settings, top="rx_one", training=4, blocks=9)
    done = subprocess.run(build(tmp_path, "icarus"), cwd=tmp_path, capture_output=True, text=True)
    assert f"PASS: {3 * 9 * size} symbols" in done.stdout
    assert 'modulation = "qpsk"' in (tmp_path / "settings.toml").read_text()
    assert f"| `s_axis_pilots_tdata` | {2 * size} |" in (tmp_path / "README.md").read_text()


def test_the_header_gives_the_maximum_of_all_fields(tmp_path):
    export(tmp_path, replace(SETTINGS, packets=True), blocks=2)
    header = (tmp_path / "regs/scfde_axi.h").read_text()
    assert "#define SCFDE_AXI_IRQ_MASK_MAX (7)" in header
    assert "#define SCFDE_AXI_TRAINING_RESET (100)" in header


def test_the_verilog_fits_into_strict_flows(folder):
    """Beside a module with a timescale or without, and with no implicit nets."""
    text = (folder / "rtl/rx_one.v").read_text()
    assert "SYNTHESIS" not in text
    for timescale in ("`timescale 1ns / 1ps", ""):
        mine = f"{timescale}\nmodule mine; endmodule\n`default_nettype none\n"
        (folder / "mine.v").write_text(mine)
        top = ("--lint-only", "--top-module", "rx_one", "rtl/rx_one.vlt")
        require("verilator").run(*top, "mine.v", "rtl/rx_one.v", cwd=folder)
        require("verilator").run(*top, "rtl/rx_one.v", "mine.v", cwd=folder)
    require("icarus").run("-g2012", "-o", "x.vvp", "mine.v", "rtl/rx_one.v", cwd=folder)
    assert re.search(r"^  wire \[\d+:0\] s_axis_chips_tdata;", text, re.M)


def test_no_loop_is_too_long_for_quartus():
    verilog = axi_design(replace(SETTINGS, packets=True), training=12000).verilog
    loops = re.findall(r"for \(n_ = (\d+); n_ < (\d+);", verilog)
    assert ("8192", "12000") in loops
    assert max(int(stop) - int(start) for start, stop in loops) <= 5000


def test_the_header_compiles_and_agrees_with_the_map(folder):
    checks = [
        f"offsetof(rx_one_regs, {r.name.lower()}) == {r.address} && "
        f"RX_ONE_{r.name}_OFFSET == {r.address}"
        for r in REGISTERS
    ]
    checks += [
        f"RX_ONE_FINGERPRINT_VALUE == {fingerprint(SETTINGS, FORMATS)}u",
        "RX_ONE_GAIN_MIN == -8 && RX_ONE_MODE_TRACK == 2 && RX_ONE_POWER_FRACTION == 10",
        "RX_ONE_WEIGHT_ACCESS_LOAD_MASK == 1u << RX_ONE_WEIGHT_ACCESS_LOAD_SHIFT",
    ]
    lines = ["#include <assert.h>", "#include <stddef.h>", *['#include "regs/rx_one.h"'] * 2]
    lines += [f'static_assert({check}, "");' for check in checks]
    (folder / "use.c").write_text("\n".join(lines) + "\n")
    for language in (("-xc", "-std=c11"), ("-xc++",)):
        strict = ("-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only")
        require("c++").run(*language, *strict, "use.c", cwd=folder)


def test_the_svd_and_the_markdown_list_the_map(original):
    found = {
        node.findtext("name"): (
            int(node.findtext("addressOffset"), 16),
            int(node.findtext("resetValue"), 16),
            [int(field.findtext("bitOffset")) for field in node.iter("field")],
        )
        for node in ElementTree.parse(original / "regs/rx_one.svd").iter("register")
    }
    assert found == {r.name: (r.address, r.reset, [f.offset for f in r.fields]) for r in REGISTERS}
    rows = re.findall(r"^\| 0x(\w+) \| `(\w+)`", (original / "regs/registers.md").read_text(), re.M)
    assert [(int(a, 16), name) for a, name in rows] == [(r.address, r.name) for r in REGISTERS]


def test_the_svd_passes_strict_validation(original):
    assert SVDParser.validate_xml_file(original / "regs/rx_one.svd") == (True, "")


@pytest.mark.parametrize("target", ["sim", long("sim_verilator")])
def test_fusesoc_runs_the_bench_in_the_shell_that_doctor_sets_up(split, tmp_path, target, capsys):
    folder = shutil.copytree(split, tmp_path / "copy")
    assert main(["doctor", "--env"]) == 0
    quick = 'export MAKEFLAGS="$MAKEFLAGS OPT_FAST=-O0 OPT_GLOBAL=-O0 VM_PARALLEL_BUILDS=0"'
    script = f'{capsys.readouterr().out}{quick}\n"$0" --cores-root . run --target {target} rx_one'
    line = ["sh", "-c", script, Path(sys.executable).with_name("fusesoc")]
    env = {"PATH": os.environ["PATH"], "HOME": str(folder)}
    done = subprocess.run(line, cwd=folder, env=env, capture_output=True, text=True)
    assert (done.returncode, "PASS: 192" in done.stdout) == (0, True), done.stdout + done.stderr


def test_a_split_export_has_each_module_under_its_comment_in_a_listed_file(split, original):
    listed = (split / "rtl/rx_one.f").read_text().split()
    assert sorted(listed) == sorted(f"rtl/{path.name}" for path in split.glob("rtl/*.v"))
    texts = [(split / name).read_text() for name in listed]
    for name, text in zip(listed, texts, strict=True):
        assert re.findall(r"^// .*\nmodule (\w+)", text, re.M) == [Path(name).stem]
    joined = "\n".join([texts[0], *(text.split(TIMESCALE)[1] for text in texts[1:])])
    assert joined == (original / "rtl/rx_one.v").read_text()
    flags = ("--lint-only", "-Wall", "rtl/rx_one.vlt", "-f", "rtl/rx_one.f")
    require("verilator").run(*flags, cwd=split)


def test_an_export_leaves_no_module_of_an_earlier_one(split, tmp_path):
    folder = shutil.copytree(split, tmp_path / "copy")
    (folder / "rtl/rx_one__mine.v").write_text("// mine")
    export(folder, SETTINGS, top="rx_one")
    assert sorted(path.name for path in folder.glob("rtl/*.v")) == ["rx_one.v", "rx_one__mine.v"]


@pytest.mark.long
def test_two_cores_share_a_folder(folder, original):
    for _ in range(2):
        files = export(folder, SETTINGS, top="cg16", seed=1)
    assert [file.name for file in files if "cg16" not in file.name] == []
    export(folder, SETTINGS, top="rx_one")
    assert len(list(folder.rglob("[!.]*.*"))) == 2 * len(files)
    icarus = require("icarus")
    for top in ("rx_one", "cg16"):
        icarus.run("-o", "bench.vvp", f"sim/{top}_tb.v", f"rtl/{top}.v", cwd=folder)
        assert b"PASS" in subprocess.check_output([icarus.sibling("vvp"), "bench.vvp"], cwd=folder)


def test_valid_is_low_from_the_third_edge_of_a_reset(folder):
    (folder / "reset.v").write_text("""
        module reset;
          reg clock = 0, resetn = 0;
          wire [2:0] valid;
          always #5 clock = ~clock;
          rx_one dut (.aclk(clock), .aresetn(resetn),
            .s_axis_chips_tvalid(1'b1), .s_axis_chips_tdata(0), .s_axis_chips_tlast(1'b0),
            .s_axis_chips_tuser(0), .s_axis_pilots_tvalid(1'b1), .s_axis_pilots_tdata(0),
            .s_axil_awvalid(1'b1), .s_axil_awaddr(0), .s_axil_wvalid(1'b1), .s_axil_wdata(0),
            .s_axil_wstrb(0), .s_axil_arvalid(1'b1), .s_axil_araddr(0),
            .m_axis_symbols_tready(1'b0), .s_axil_bready(1'b0), .s_axil_rready(1'b0),
            .m_axis_symbols_tvalid(valid[0]), .s_axil_bvalid(valid[1]), .s_axil_rvalid(valid[2]));
          initial begin
            repeat (4) @(negedge clock);
            resetn = 1;
            repeat (20) @(negedge clock);
            force dut.s_axis_chips_tlast = 1;
            repeat (300) @(negedge clock);
            resetn = 0;
            repeat (4) begin
              #4 $write("%b ", valid);
              @(negedge clock);
            end
            $finish(0);
          end
        endmodule""")
    icarus = require("icarus")
    icarus.run("-o", "reset.vvp", "reset.v", "rtl/rx_one.v", cwd=folder)
    seen = subprocess.check_output([icarus.sibling("vvp"), "reset.vvp"], cwd=folder, text=True)
    assert seen.split() == ["111", "111", "000", "000"]


def test_the_folder_stands_alone(original):
    named = re.findall(r"\b(?:rtl|sim|syn)/[\w.]+", (original / "rx_one.core").read_text())
    assert len(set(named)) == 12
    assert all((original / name).is_file() for name in named)
    assert Formats.load(original / "formats.toml") == FORMATS
    for path in set(original.rglob("*.*")) - {original / "sim/capture.npz"}:
        text = path.read_text(encoding="utf-8")
        assert os.fspath(original) not in text
        assert path.suffix in (".md", ".toml", ".py") or text.isascii(), path


def test_the_verilog_has_plain_names_and_records_its_settings():
    design = axi_design(SETTINGS, top="rx_one")
    assert list(design.ports)[:7] == [
        "aclk",
        "aresetn",
        *(f"s_axis_chips_t{name}" for name in ("data", "last", "user", "valid", "ready")),
    ]
    assert len(design.ports) == 32
    modules = re.findall(r"^module (\S+?) ?\(", design.verilog, re.M)
    assert all(re.fullmatch(r"rx_one\w*", name) for name in modules), modules
    header = design.verilog.partition("*/")[0]
    weight = FORMATS["weight"]
    row = f"weight +{weight.width} +{weight.fraction} +{weight.rounding}"
    assert re.search(rf"update_interval +2\n.*{row}", header, re.S)
    assert lint(design) == []


def test_the_fingerprint_follows_the_hardware_alone():
    def mark(formats=FORMATS, **changes):
        return fingerprint(Settings(algorithm="da-lms", **changes), formats)

    assert mark() == mark(snr_db=3, users=1, forgetting=0.99)
    others = [mark(prefix=34), mark(mu_w=0.02), mark(FORMATS.replace(soft=Format(12, 8)))]
    assert len({mark(), *others}) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"top": name}, "cannot name") for name in ("module", "tri1", "a_b; c", "../a_b", "2a")),
        ({"training": 1 << 24}, "trains on 0 to"),
        ({"blocks": 10**9}, "test vectors hold"),
        ({"gain": 2.0}, "scales a capture"),
        ({"mhz": float("nan")}, "1 to 1000 MHz"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        export(tmp_path, SETTINGS, **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["README.md", "settings.toml"])
def test_a_file_of_the_users_own_is_kept(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="no record of writing"):
        export(tmp_path, SETTINGS, top="rx_one")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_command_exports_again_over_its_own_files(folder, original, capsys):
    sizes = "--block-size 8 --spreading 2 --prefix 3 --set taps=3 --users 1 --update-interval 2"
    (folder / "sim/chips.hex").unlink()
    arguments = ["export", "--algorithm", "da-lms", *sizes.split(), "--name", "rx_one"]
    arguments += ["--formats", str(folder / "formats.toml")]
    assert main([*arguments, "--out", str(folder), "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["files"]) == 22
    again = ["--config", str(folder / "settings.toml"), "--users", "1", "--name", "rx_one"]
    assert main(["export", *again, "--out", str(folder)]) == 0
    for path in original.rglob("[!.]*.*"):
        assert (folder / path.relative_to(original)).read_bytes() == path.read_bytes()


def test_the_command_refuses_a_detector_without_hardware(tmp_path, capsys):
    assert main(["export", "--algorithm", "sce-rls", "--out", str(tmp_path)]) == 2
    assert "da-rls" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:the channel outlasts the prefix")
@pytest.mark.parametrize(
    ("algorithm", "tool"), [("da-lms", "icarus"), long("sce-golay", "verilator")]
)
def test_a_receiver_passes_its_bench_and_detect_gives_its_words(tmp_path, algorithm, tool):
    sizes = "--block-size 8 --spreading 4 --prefix 7 --set taps=3 --channel awgn --blocks 3"
    if algorithm == "sce-golay":
        sizes = sizes.replace("size 8", "size 16")
    else:
        sizes += " --update-interval 4 --buffer-blocks 64"
    words = f"export --front-end --algorithm {algorithm} {sizes} --train 8 --name rx_one"
    assert main([*words.split(), "--out", str(tmp_path)]) == 0
    assert (tmp_path / "crossing" / "rx_one_crossing.xdc").exists()
    result = subprocess.run(build(tmp_path, tool), cwd=tmp_path, capture_output=True, text=True)
    assert "PASS" in result.stdout
    out, config = tmp_path / "words.npz", tmp_path / "settings.toml"
    words = f"detect {tmp_path}/sim/capture.npz --config {config} --engine fixed --out {out}"
    assert main(words.split()) == 0
    rows = (tmp_path / "sim" / "symbols.hex").read_text().splitlines()[1:]
    shipped = np.array([int(row[-4:], 16) for row in rows], dtype=np.uint16).view(np.int16)
    soft = np.load(out)["soft"].ravel()
    assert soft.size
    assert np.array_equal(soft * 1024, shipped[-soft.size :])
