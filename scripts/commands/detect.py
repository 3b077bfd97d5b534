"""`scfde detect`: run one detector over a recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from scfde.model.algorithms import TABLE
from scfde.model.errors import InputError
from scfde.model.io.files import all_or_none, check_outputs
from scfde.model.io.recordings import read_pilots
from scfde.scripts import console, options, recordings
from scfde.scripts.given import CommandOptions
from scfde.studies.io.documents import save_document
from scfde.studies.recordings.detection import Detect

ROWS = {
    "blocks": ("blocks", "{:,}"),
    "pilot_blocks": ("of which pilots", "{:,}"),
    "samples_per_chip": ("samples per chip", "{:.6g}"),
    "first_sample": ("first pilot block at sample", "{:,.1f}"),
    "carrier_offset_hz": ("carrier offset, Hz", "{:+z,.0f}"),
    "loop_offset_hz": ("carrier offset in the loop, Hz", "{:+z,.0f}"),
    "clock_offset_ppm": ("chip clock offset, ppm", "{:+z.2f}"),
    "dc_i": ("DC removed from I", "{:+.3g}"),
    "dc_q": ("DC removed from Q", "{:+.3g}"),
    "gain_steps": ("steps in gain undone", "{:,}"),
    "filled_samples": ("lost samples filled", "{:,}"),
    "lost_blocks": ("blocks without signal", "{:,}"),
    "gain": ("gain", "{:.4g}"),
    "saturations": ("saturations", "{:,}"),
    "decision_sinr_db": ("SINR from own decisions, dB", "{:.2f}"),
    "sinr_db": ("SINR, dB", "{:.2f}"),
    "bits": ("bits counted", "{:,}"),
    "errors": ("errors", "{:,}"),
    "ber": ("BER", "{:.2e}"),
    "trusted_bits": ("bits in trusted blocks", "{:,}"),
    "trusted_errors": ("errors in trusted blocks", "{:,}"),
    "untrusted_blocks": ("blocks not to be trusted", "{:,}"),
}
REASONS = {
    "gap": "in a gap",
    "no_signal": "no signal",
    "lost_lock": "lock lost",
    "sign_unknown": "sign unknown",
    "wrong_pilots": "pilots do not match",
    "untrained": "not converged",
}
LISTED = 10  # bursts, and runs of untrusted blocks


@click.command(cls=options.Command)
@click.argument("capture", type=options.FILE)
@click.option("--pilots", type=options.FILE, help="The first blocks' symbols: .npy, .mat or CSV.")
@click.option(
    "--sent", type=options.FILE, help="All the symbols sent, pilots first, to count errors."
)
@recordings.options
@options.algorithm((name for name, row in TABLE.items() if row.adaptive), own=True)
@options.adaptation
@options.sizes
@options.width
@options.config
@options.engine
@options.formats
@options.board
@options.setting("--side-info", "SOURCE", "Where SCE gets σ² and K.", "subspace")
@options.setting("--snr", "DB", "For --side-info known.")
@options.setting("--users", "K", "For --side-info known.")
@options.out("build/detect/detected.npz", "The output; a .json goes beside it.", folder=False)
@options.as_json
def command(given: CommandOptions, capture: Path, out: Path, **chosen: Any) -> None:
    """Run a detector over CAPTURE, and write its soft symbols and bits.

    A .npz capture holds `samples` (chips, from a prefix on) and `pilots`, and is used as it stands.
    A recording in SigMF, raw I/Q, .npy, .mat or CSV is synchronised to its --pilots first.
    Blocks that cannot be trusted are named in the table, and in `trusted` of the output.
    """
    settings = given.settings(side_info="subspace")
    if out.suffix.lower() != ".npz":
        raise InputError(f"--out must name a .npz file, not {out}")
    check_outputs(out, beside=(summary := out.with_suffix(".json")))
    with all_or_none(), console.progress("detect") as advance:
        job = Detect(settings, given.engine(chosen["engine"], settings), chosen["gain"], advance)
        files = chosen["pilots"], chosen["sent"]
        pilots, sent = (path and read_pilots(path, settings.block_size) for path in files)
        reading = {name: chosen[name] for name in recordings.READING}
        with recordings.opened(capture, settings, pilots, **reading) as recording:
            result = job.document(recording, job.run(recording, out, sent))
        save_document(summary, result)
    console.print_json(result)
    header = (capture.name, f"{result['algorithm']}, {result['engine']}")
    console.print_table(header, list(_rows(result)))
    console.footnote(f"Wrote {out} and {summary}")


def _rows(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, (label, form) in ROWS.items():
        if result.get(key) is not None:
            yield label, form.format(result[key])
    unlisted = result["untrusted_blocks"]
    for run in result["untrusted"][:LISTED]:
        first, last = run["first_block"], run["last_block"]
        blocks = f"blocks {first} to {last}" if first < last else f"block {first}"
        yield f"{blocks}: {REASONS[run['reason']]}", f"{last - first + 1:,}"
        unlisted -= last - first + 1
    if unlisted:
        yield "later blocks: see the output", f"{unlisted:,}"
    if len(bursts := result["bursts"]) > 1:
        yield "bursts", f"{len(bursts):,}"
        for number, burst in enumerate(bursts[1:LISTED], 2):
            yield f"burst {number} starts at block", f"{burst['first_block']:,}"
