"""The player must notice each way in which a design can misbehave."""

from dataclasses import replace

import pytest

from scfde.flow.builds import Design, elaborate
from scfde.rtl.axi.description import Field
from scfde.tb.benches.run import play
from scfde.tb.benches.stimuli import Expectation, Script, Step, Stimulus
from tests.tb.toys import Squarer

WORDS = [3, 15, 0, 7, 9, 1] * 5
STIMULUS = Stimulus("x", WORDS, probability=0.7)
EXPECTED = Expectation(
    "y", [x * x for x in WORDS], [Field("square", range(512), 0, 9)], probability=0.5, group=4
)
STEP = Step("squares", [STIMULUS], [EXPECTED])


def first_mismatch(design, **changes):
    return play(design, Script([replace(STEP, **changes)], timeout=50), "icarus").first


def edited(old, new):
    design = elaborate(Squarer())
    assert old in design.verilog
    return Design(design.name, design.verilog.replace(old, new))


def test_a_sound_design_passes_under_stalls(simulator):
    outcome = play(elaborate(Squarer()), Script([STEP]), simulator)
    assert (outcome.words_compared, outcome.mismatches) == (len(WORDS), 0)
    assert outcome.taken == [{"y": EXPECTED.payloads}]
    assert min(outcome.seen[event] for event in ("x pause", "x wait", "y wait")) > 0


def test_a_wrong_word_is_named_with_both_values_and_leaves_waves(tmp_path):
    wanted = list(EXPECTED.payloads)
    wanted[9], wanted[20] = 50, 1
    script = Script([replace(STEP, expectations=[replace(EXPECTED, payloads=wanted)])])
    outcome = play(elaborate(Squarer()), script, "icarus", waves=tmp_path / "a b.vcd")
    assert outcome.mismatches == 2
    assert "block 2, symbol 1, signal y.square: the model has 50, the RTL 49" in str(outcome.first)
    assert "y_payload" in (tmp_path / "a b.vcd").read_text()


@pytest.mark.parametrize(
    ("changes", "signal", "expected"),
    [
        (
            {"expectations": [replace(EXPECTED, payloads=EXPECTED.payloads[:-1])]},
            "y_valid",
            "no more words",
        ),
        ({"stimuli": [replace(STIMULUS, payloads=WORDS[:-1])]}, "y_valid", 1),
        ({"final_values": {"x_ready": 0}}, "x_ready", 0),
        ({"pulses": {"y_valid": 1}}, "y_valid", 1),
        ({"never_stalls": ["x"]}, "x_ready (clocks low)", 0),
    ],
    ids=["extra word", "hang", "final value", "pulses", "stall"],
)
def test_other_faults_are_noticed(changes, signal, expected):
    found = first_mismatch(elaborate(Squarer()), **changes)
    assert (found.signal, found.expected) == (signal, expected)


def test_an_x_at_time_zero_is_noticed():
    found = first_mismatch(edited("initial y__payload_read = 0;", ""))
    assert (found.signal, found.expected, found.clock) == ("y_payload", "no X", 0)


def test_a_word_that_changes_while_it_waits_is_noticed():
    assert first_mismatch(edited("if (x__ready)", "if (1)")).expected.endswith("held")
