"""`scfde sim`: the RTL against the bit-true model, and three BERs side by side."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from scfde.model.errors import CheckError, quantity
from scfde.model.io.files import all_or_none, check_outputs, verdict_in
from scfde.model.settings import core_name, with_training
from scfde.scripts import console, options
from scfde.scripts.given import CommandOptions
from scfde.scripts.report import write_report
from scfde.studies import plots
from scfde.studies.hardware.sim import Case, Comparison, compare, sim_document, workload
from scfde.studies.io.documents import save_document, text
from scfde.studies.io.fields import result_field

CORE = ("algorithm", "symbols_per_clock", "front_end", "simulator")
COLUMNS = (*CORE, "words_compared", "mismatches", "train", "bits")
RATES = ("ber_float", "ber_fixed", "ber_rtl")
USUAL = ["da-rls", "da-cg", "sce-golay"]
CHOOSING_A_CORE = ("algorithm", "block_size", "spreading", "symbols_per_clock")
# Low enough for a short run to count some errors.
SNR_DB = 6.0


@click.command(cls=options.Command)
@options.algorithm(default=",".join(USUAL))
@options.adaptation
@options.sizes
@options.width
@options.front_end
@options.config
@options.setting("--snr", "DB", "Eb/N0 of one user.", SNR_DB)
@options.users
@options.channel
@options.uplink
@options.formats
@click.option("--simulator", default="verilator,icarus", help="One or both.")
@options.count(
    "--train", "Pilot blocks of the link, or the frames of a lone sce-golay's preamble.", least=0
)
@options.count("--test", "Counted blocks of the link.")
@click.option("--scenario", "scenarios", metavar="NAMES", help="Run only these scenarios, or all.")
@click.option("--waves", is_flag=True, help="Save the waveforms, and name the first wrong cast.")
@options.count("--workers", "Simulators at once.  [default: one per core]")
@options.seed
@options.out("build/sim", "Folder for the results, the plot and the report.")
@options.as_json
def command(
    given: CommandOptions, simulator: str, waves: bool, workers: int | None, out: Path, **rest: Any
) -> None:
    """Check the RTL against the bit-true model under cocotb, and compare BERs.

    Every soft symbol, the weights and the count of saturations are compared, on the link and in
    scenarios of stalls, overloads and restarts. Icarus is far slower than Verilator, and gets
    fewer blocks and scenarios. Unless you choose the cores, DA-RLS also runs at four symbols per
    clock, and sce-golay behind its front end, both under Verilator.

    \b
      scfde sim --algorithm da-lms --simulator verilator --snr 8 --test 5000
      scfde sim --algorithm da-rls --simulator icarus --scenario misframed --waves
    """
    if rest["scenarios"]:
        rest["scenarios"] = _names(rest["scenarios"])
        if not {"link", "all"} & set(rest["scenarios"]):
            given.ignore("it belongs to the scenario link", "train", "test")
    changes = {name: value for name, value in rest.items() if value is not None}
    is_uplink = any(given.values.get("uplink", ()))  # sce-golay and the front end refuse it.
    usual = USUAL[-1:] if given.wants_front_end else USUAL[:-1] if is_uplink else USUAL
    cores = given.each_algorithm(algorithm=usual, snr_db=SNR_DB)
    # Beside detectors with pilots, a preamble keeps its own length.
    if "train" in changes and all(settings.algorithm.has_preamble for settings in cores):
        cores = [with_training(settings, changes["train"]) for settings in cores]
    runs = [(settings, name) for settings in cores for name in _names(simulator)]
    chosen = given.formats or any(name in given for name in CHOOSING_A_CORE)
    if "verilator" in _names(simulator) and not chosen:
        runs.append((replace(cores[0], symbols_per_clock=4), "verilator"))
        if not ({"front_end", "prefix"} & given.values.keys() or rest["scenarios"] or is_uplink):
            runs.append((replace(cores[-1], front_end=True), "verilator"))
    cases = []
    for settings, name in runs:
        formats = given.engine("rtl", settings).formats_for(settings)
        vcd = out / f"{core_name(settings)}-{name}.vcd" if waves else None
        work = workload(name, settings.front_end, **changes)
        cases.append(Case(settings, name, formats, work, vcd))
    verdicts = out / "sim.json", out / "report.html"
    check_outputs(*verdicts, out / "learning.png")
    for each in cases:
        check_outputs(each.waves, each.waves and each.waves.with_suffix(".gtkw"))
    with verdict_in(*verdicts), console.progress("simulating") as advance:
        results = compare(cases, workers, advance)
    _present(results, out)
    for result in results:
        if result.first:
            console.note(_cause(result) if waves else _replay(result, given, out))
            case = f"{core_name(result.case.settings)} under {result.case.simulator}"
            raise CheckError(f"{case} differs first {result.first}")
    console.note("Passed: the RTL equals the bit-true model in every word.")


def _names(text: str) -> list[str]:
    return list(dict.fromkeys(name.strip().lower() for name in text.split(",")))


def _present(results: list[Comparison], out: Path) -> None:
    result = sim_document(results)
    console.print_json(result)
    rows = [
        [text(record[name]) for name in COLUMNS]
        + [f"{record[name]:.2e}" if record["bits"] else "–" for name in RATES]
        for record in result["records"]
    ]
    header = [result_field(name).heading for name in COLUMNS + RATES]
    console.print_table(header, rows, _title(results[0]))
    saved = [out / "sim.json"]
    with all_or_none():
        save_document(saved[0], result)
        saved += [*plots.curves.save_learning(result, out), out / "report.html"]
    write_report([saved[0]], saved[-1])
    waves = [result.case.waves for result in results if result.case.waves]
    views = (file.with_suffix(suffix) for file in waves for suffix in (".vcd", ".gtkw"))
    saved += [file for file in views if file.exists()]
    console.note(f"\nSaved {', '.join(map(str, saved))}")


def _title(result: Comparison) -> str:
    s = result.case.settings
    link = f"{quantity(s.users, 'user')}, {s.snr_db:g} dB, one draw of {s.channel_name}"
    sizes = f"{s.modulation.upper()}, N = {s.block_size}, Nc = {s.spreading}"
    return f"{sizes}, {link}; compare BERs within a row"


def _cause(result: Comparison) -> str:
    if result.first_cast and (vcd := result.case.waves):
        viewer = shlex.join(["gtkwave", str(vcd), str(vcd.with_suffix(".gtkw"))])
        return f"The first wrong cast is {result.first_cast}\nTo see it: {viewer}"
    if result.case.settings.front_end:
        return f"The waveforms are in {result.case.waves}."
    return "Every cast up to there equals the model's, so look at the control and the queues."


def _replay(result: Comparison, given: CommandOptions, out: Path) -> str:
    """The command that runs the failed scenario alone."""
    case, algorithm = result.case, result.case.settings.algorithm
    words = ["scfde", "sim", "--algorithm", algorithm.as_option]
    words += given.as_options(given.axes_of(algorithm))
    if "symbols_per_clock" not in given and case.settings.symbols_per_clock > 1:
        words += ["--symbols-per-clock", str(case.settings.symbols_per_clock)]
    if case.settings.front_end and "front_end" not in given:
        words.append("--front-end")
    for path in given.formats:
        words += ["--formats", str(path)]
    scenario, work = result.first.scenario if result.first else "all", case.workload
    if scenario == "link":
        words += ["--train", str(work.training(case.settings)), "--test", str(work.test)]
    words += ["--seed", str(work.seed), "--simulator", case.simulator, "--scenario", scenario]
    words += ["--waves", "--out", str(out / "replay")]
    return f"To name the first wrong cast, replay it with waveforms: {shlex.join(words)}"
