"""Lint, coverage and mutation on the smallest core: each passes, and each can fail."""

import json

from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import Design
from scfde.flow.lint import lint
from scfde.scripts.main import main
from scfde.tb import coverage, mutation
from scfde.tb.benches.core import Workload
from tests.tb.small import OPTIONS, small

LMS = Formats.default("da-lms")
FROZEN_LINK = Workload(train=0, test=2, scenarios=["link"])


def test_lint_is_clean(tmp_path, capsys):
    words = ["verify", "lint", *OPTIONS, "--algorithm", "da-rls,sce-golay", "--json"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    assert [record["warnings"] for record in json.loads(capsys.readouterr().out)["records"]] == [
        0,
        0,
    ]


def test_the_waivers_let_real_faults_through():
    verilog = """module bad(input a, input [7:0] b, output reg c, output [3:0] d, output e);
      always @* if (a) c = b[0];
      assign d = b;
    endmodule
    """
    found = {warning.partition(":")[0] for warning in lint(Design("bad", verilog.strip() + "\n"))}
    assert found == {"LATCH", "WIDTHTRUNC", "UNDRIVEN"}


def test_coverage_is_high_only_for_the_whole_bench():
    whole, weak = (coverage.measure(small(), LMS, work) for work in (coverage.WORK, FROZEN_LINK))
    assert whole.passed, whole.functions.missed
    assert whole.toggles.reached > 0.9 > weak.toggles.reached
    assert not weak.passed
    assert len(weak.lines.missed) > len(whole.lines.missed)
    assert {"reset in mid-block", "train then track"} < set(weak.functions.missed)


def test_mutation_tells_a_weak_bench_from_the_whole_one(monkeypatch):
    monkeypatch.setattr(mutation, "MITER_CLOCKS", 30_000)
    whole = mutation.campaign(small(), LMS, count=20)
    monkeypatch.setattr(mutation, "WORK", FROZEN_LINK)
    weak = mutation.campaign(small(), LMS, count=20)
    assert len(whole.changing) == len(weak.changing) >= 10
    assert whole.score >= 0.9 > 0.5 > weak.score
