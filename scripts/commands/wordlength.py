"""`scfde wordlength`: the cheapest formats within a loss budget."""

from pathlib import Path
from typing import Any

import click

from scfde.model.errors import InputError
from scfde.model.io.files import check_outputs
from scfde.scripts import console, options, suites
from scfde.scripts.given import CommandOptions
from scfde.studies import plots
from scfde.studies.io.documents import document, save_document

FOLDER = Path("build/wordlength")


@click.command(cls=options.SectionedCommand)
@suites.max_loss("The output SINR that may be lost against float.")
@options.family("Whose costs count: the ECP5's or UltraScale+'s.")
@click.option(
    "--hold",
    metavar="SIGNAL=WIDTH,FRACTION",
    multiple=True,
    help="A format to keep, such as input=8,5, or all those of a FILE.toml. May be repeated.",
)
@options.number("--max-saturation", "SHARE", "The share of a signal that may saturate.", 0.003)
@click.option("--portable", is_flag=True, help="Also cover other N and Nc, and other λ or μ.")
@suites.standard_options
@click.option("--tradeoff", is_flag=True, help="Also plot cost against loss, from 0.01 to 1 dB.")
@click.option("--synth", is_flag=True, help="Also report what Yosys makes of the results.")
@click.option("--rtl/--no-rtl", default=True, help="Run the result on the RTL.")
@click.option("--check-costs", is_flag=True, help="Only compare the cost model with Yosys.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default=FOLDER,
    help="A formats file, F.toml; or a folder for ALGORITHM.toml, the evidence and checkpoints.",
)
@options.as_json
@options.workers
def command(given: CommandOptions, out: Path, as_json: bool, **rest: Any) -> None:
    """Search for the cheapest formats within a loss budget.

    The loss is the mean over the channels, in the worst scenario, during training or after it.
    The result is confirmed on unseen channels, in a short soak and on the RTL. The status is 1 if
    the budget cannot be met. After Ctrl-C, the same command resumes.

    \b
      scfde wordlength --algorithm da-rls --max-loss 0.1 --out mine.toml
      scfde wordlength --algorithm da-rls,da-cg --tradeoff
      scfde wordlength --snr 4,12 --users 1,4 --hold input=6,4 --family xcup
    """
    from scfde.flow.synth import yowasp
    from scfde.flow.tools import require
    from scfde.scripts import searches

    if rest["check_costs"]:
        with given.pool() as pool:
            used = ("check_costs", "family", "workers", "scheduler", "as_json", "set")
            given.ignore("--check-costs has its own designs", *sorted(given.typed.keys() - used))
            searches.check_costs(rest["family"], pool, as_json)
        return
    algorithms = suites.algorithms(given)
    is_file = out.suffix.lower() == ".toml"
    if is_file and len(algorithms) > 1:
        raise InputError("a formats file holds one algorithm; give --out a folder")
    folder, results = FOLDER if is_file else out, []
    paths = [out if is_file else folder / f"{algorithm}.toml" for algorithm in algorithms]
    plot = folder / "tradeoff.png" if rest["tradeoff"] else None
    check_outputs(*paths, *(folder / f"{path.stem}.json" for path in paths), plot)
    with given.pool(folder) as pool:
        jobs = [searches.Job(given, algorithm, rest, pool) for algorithm in algorithms]
        # What could fail after minutes of search is tried first.
        if rest["rtl"]:
            require("verilator")
            require("c++")
        if rest["synth"]:
            require("yosys")
            yowasp.version(yowasp.YOSYS)
        for path, job in zip(paths, jobs, strict=True):
            evidence, result = folder / f"{path.stem}.json", job.run(path)
            save_document(evidence, result)
            if rest["synth"]:
                result["yosys"] = job.synthesize()
                save_document(evidence, result)
            if not as_json:
                searches.print_result(result)
            console.note(f"saved {path}, and the evidence in {evidence}")
            results.append(result)
    if plot:
        plots.style.save(plots.words.tradeoff_figure(results), plot)
        console.note(f"saved {plot}")
    if as_json:
        several = document("wordlengths", results=results)
        console.print_json(several if len(results) > 1 else results[0])
