"""`scfde detect`: run one detector over a recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from scfde.model.algorithms import TABLE
from scfde.model.errors import InputError, quantity
from scfde.model.io.files import all_or_none, check_outputs
from scfde.model.io.recordings import read_pilots
from scfde.model.settings import with_training
from scfde.scripts import console, options, recordings
from scfde.scripts.given import CommandOptions
from scfde.studies.io.documents import save_document
from scfde.studies.recordings.detection import Detect

ROWS = {
    "blocks": ("blocks", "{:,}"),
    "pilot_blocks": ("of which pilots", "{:,}"),
    "samples_per_chip": ("samples per chip", "{:.6g}"),
    "packets_found": ("packets found", "{:,}"),
    "packets_rejected": ("alarms rejected", "{:,}"),
    "packets_lost": ("packets found but lost", "{:,}"),
    "crystal_ppm": ("crystal error, ppm", "{:+z.2f}"),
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
    "missed_blocks": ("blocks sent but not counted", "{:,}"),
    "trusted_bits": ("bits in trusted blocks", "{:,}"),
    "trusted_errors": ("errors in trusted blocks", "{:,}"),
    "untrusted_blocks": ("blocks not to be trusted", "{:,}"),
}
# With packets; None leaves a row out, since each packet has its own.
PACKET_LABELS = {
    "blocks": "blocks, all of them payload",
    "pilot_blocks": None,
    "first_sample": "first preamble at sample",
    "carrier_offset_hz": None,
}
REASONS = {
    "gap": "in a gap",
    "no_signal": "no signal",
    "lost_lock": "lock lost",
    "sign_unknown": "sign unknown",
    "wrong_pilots": "pilots do not match",
    "untrained": "not converged",
    "wrong_settings": "other codes, preamble or modulation",
    "cut": "packet cut",
}
LISTED = 10  # bursts, packets, and runs of untrusted blocks


@click.command(cls=options.Command)
@click.argument("capture", type=options.FILE)
@click.option("--pilots", type=options.FILE, help="The first blocks' symbols: .npy, .mat or CSV.")
@click.option(
    "--sent",
    type=options.FILE,
    help="The symbols sent, to count errors: with the pilots, or of packets the payloads alone.",
)
@recordings.options
@options.algorithm((name for name, row in TABLE.items() if row.adaptive), own=True)
@options.switch("--front-end", "Find packets with the receiver's own front end.")
@options.count("--train", "The frames of sce-golay's preamble.  [default: 8]", least=0)
@options.adaptation
@options.sizes
@options.width
@options.number("--carrier", "HZ", "For --front-end.  [default: the recording's, or 4e9]")
@options.config
@options.engine
@options.formats
@options.board
@options.setting("--side-info", "SOURCE", "Where SCE gets σ² and K.", "subspace")
@options.setting("--snr", "DB", "For --side-info known.")
@options.setting("--users", "K", "For sce-golay without --front-end, and for --side-info known.")
@options.out("build/detect/detected.npz", "The output; a .json goes beside it.", folder=False)
@options.as_json
def command(given: CommandOptions, capture: Path, out: Path, **chosen: Any) -> None:
    """Run a detector over CAPTURE, and write its soft symbols and bits.

    A .npz capture holds `samples` (chips, from a prefix on) and `pilots`, and is used as it stands.
    A recording in SigMF, raw I/Q, .npy, .mat or CSV is synchronised to its --pilots first.
    Blocks that cannot be trusted are named in the table, and in `trusted` of the output.

    sce-golay needs no pilots, but all the active --codes and --users. It finds its packets by their
    preambles. Every row of the output is payload, and `bursts` has the first row of each packet.

    So it is with --front-end, where a header gives each packet's length and codes. With --gain 1, a
    sample of 4 is the converter's full scale; by default the strongest packets get unit power.
    """
    given.take_carrier(chosen["carrier"])
    settings = given.settings(side_info="subspace")
    if not settings.algorithm.has_preamble:
        given.ignore("the pilots say how many blocks train", "train")
    settings = with_training(settings, given.training(settings, chosen["train"]))
    if out.suffix.lower() != ".npz":
        raise InputError(f"--out must name a .npz file, not {out}")
    check_outputs(out, beside=(summary := out.with_suffix(".json")))
    with all_or_none(), console.progress("detect") as advance:
        job = Detect(settings, given.engine(chosen["engine"], settings), chosen["gain"], advance)
        files = chosen["pilots"], chosen["sent"]
        pilots, sent = (
            path and read_pilots(path, settings.block_size, settings.modulation) for path in files
        )
        reading = {name: chosen[name] for name in recordings.READING}
        with recordings.opened(capture, settings, pilots, **reading) as recording:
            if "carrier_hz" in given:
                recording.carrier = settings.carrier_hz
            result = job.document(recording, job.run(recording, out, sent))
        save_document(summary, result)
    console.print_json(result)
    header = (capture.name, f"{result['algorithm']}, {result['engine']}")
    console.print_table(header, list(_rows(result)))
    console.footnote(f"Wrote {out} and {summary}")


def _rows(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    packets = result.get("packets", [])
    for key, (usual, form) in ROWS.items():
        label = PACKET_LABELS.get(key, usual) if packets else usual
        if label and result.get(key) is not None:
            yield label, form.format(result[key])
    unlisted = result["untrusted_blocks"]
    for run in result["untrusted"][:LISTED]:
        first, last = run["first_block"], run["last_block"]
        blocks = f"blocks {first} to {last}" if first < last else f"block {first}"
        yield f"{blocks}: {REASONS[run['reason']]}", f"{last - first + 1:,}"
        unlisted -= last - first + 1
    if unlisted:
        yield "later blocks: see the output", f"{unlisted:,}"
    if packets:
        yield from _packet_rows(packets, counted="packets_found" in result)
    elif len(bursts := result["bursts"]) > 1:
        yield "bursts", f"{len(bursts):,}"
        for number, burst in enumerate(bursts[1:LISTED], 2):
            yield f"burst {number} starts at block", f"{burst['first_block']:,}"


def _packet_rows(packets: list[dict[str, Any]], counted: bool) -> Iterator[tuple[str, str]]:
    if not counted:
        yield "packets", f"{len(packets):,}"
    for number, packet in enumerate(packets[:LISTED], 1):
        first, snr_db = packet["first_block"], packet["snr_db"]
        snr = "unknown" if snr_db is None else f"{snr_db:.1f} dB"
        shown = quantity(packet["blocks"], "block")
        if (offset := packet["carrier_offset_hz"]) is not None:
            shown = f"SNR {snr}, offset {offset / 1e3:+z,.0f} kHz"
        yield f"packet {number}: blocks {first} to {first + packet['blocks'] - 1}", shown
    if len(packets) > LISTED:
        yield "later packets: see the .json file", f"{len(packets) - LISTED:,}"
