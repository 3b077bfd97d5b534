"""`scfde hil`: a study of the bit error rate, with the link emulated inside the FPGA."""

from typing import Any

import click

from scfde.fixedpoint.emulator.program import check_algorithm
from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.errors import CheckError, InputError
from scfde.scripts import console, options, study
from scfde.scripts.given import CommandOptions
from scfde.studies.ber import LinkTrial, Trial
from scfde.studies.ber.study import MEAN
from scfde.studies.hardware.hil import EmulatorTrial, against_golden


@options.at_full_rate
@click.command(cls=options.Command)
@options.algorithm(name for name in HARDWARE_ALGORITHMS if not name.has_preamble)
@study.options(out="build/hil")
@options.switch("--uplink", hidden=True)  # The emulator refuses it, and says what to use.
@click.option("--check", is_flag=True, help="Replay each run in software; counts must be equal.")
@click.option(
    "--golden",
    is_flag=True,
    help="Add the float engine, and check only that the two BER intervals overlap.",
)
@click.option("--replay", is_flag=True, help="Use no board, and give its counts from software.")
def command(given: CommandOptions, check: bool, golden: bool, replay: bool, **rest: Any) -> None:
    """Measure bit error rates inside an FPGA, real (--port) or simulated (--virtual).

    Data, channel and noise are made on the chip, and only the counts come back. Options, records
    and plots are those of `scfde ber`. If the board is lost, the same command resumes.

    --check verifies that the board counts exactly as the bit-true model does. --golden is a coarse
    check: wide intervals overlap even when the BERs differ.

    \b
      scfde hil --port /dev/ttyUSB0 --snr 0:2:20 --max-bits 1e11
      scfde hil --virtual --snr 4,8 --realizations 5 --test 200 --check --golden
    """
    if sum((bool(given.port), given.virtual, replay)) != 1:
        raise InputError("give one of --port DEVICE, --virtual and --replay")
    if replay and check:
        raise InputError("--check compares a board with the replay; drop it or --replay")
    if golden and rest["test"] == 0:
        raise InputError("--golden compares counted errors; leave out --test 0")
    trials: list[Trial] = []
    for settings in given.sweep(algorithm="da-rls", snr_db=study.SNR_DB):
        check_algorithm(settings)
        for engine in given.engines_for("fixed" if replay else "board", settings.algorithm):
            engine.check(settings)
            fastest = given.at_full_rate(settings, engine.formats)
            trials.append(EmulatorTrial(fastest, engine, check))
    if not (replay or golden):
        given.review_engines(["board"])
    trials += [LinkTrial(trial.settings) for trial in trials if golden]

    results = study.run(given, trials, **rest)
    if given.virtual:
        console.note("The board was simulated.")
    if check:
        own = [r for r in results.records if r.engine == "board" and r.swept.get("user") != MEAN]
        runs = sum(record.realizations for record in own)
        console.note(f"In all {runs:,} runs the board's counts equal those of the replay.")
    if golden:
        pairs = against_golden(results.records)
        for record, reference, overlap in pairs:
            if not overlap:
                raise CheckError(
                    f"{record.algorithm} at {record.snr_db:g} dB has a BER of {record.ber:.2e} and "
                    f"the golden model {reference.ber:.2e}, outside their intervals; "
                    "check the formats"
                )
        console.note(f"At all {len(pairs)} points the interval overlaps that of the golden model.")
