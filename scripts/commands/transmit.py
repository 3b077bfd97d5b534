"""`scfde transmit`: write a waveform and its pilots, or packets."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from scfde.model.errors import InputError
from scfde.model.io.files import all_or_none, reserve
from scfde.model.io.recordings import write_pilots, write_recording
from scfde.model.io.recordings.pilots import check_suffix
from scfde.model.link.packets import check_crystal
from scfde.model.settings import MAX_PPM, Settings, with_training
from scfde.model.sync import Transmission
from scfde.scripts import console, options
from scfde.scripts.given import CommandOptions
from scfde.studies.io.documents import document

NOISELESS_DB = 200.0
_SIZES = ("block_size", "spreading", "prefix", "codes")
SHARED_WITH_DETECT = (*_SIZES, "modulation", "chip_ns", "rolloff")
SHARED_WITH_FRONT_END = (*SHARED_WITH_DETECT, "carrier_hz", "preamble_frames")


@click.command(cls=options.Command)
@options.out("build/transmit/waveform.sigmf-meta", "Its suffix sets the format.", folder=False)
@click.option(
    "--pilots", type=options.OUTPUT_FILE, help="The pilots' file.  [default: beside --out]"
)
@click.option("--sent", type=options.OUTPUT_FILE, help="A file for all the wanted user's symbols.")
@click.option("--datatype", metavar="TYPE", help="The type of the samples.  [default: cf32_le]")
@options.setting("--algorithm", "NAME", "sce-golay sends its preamble.", "pilots, for all others")
@options.switch("--front-end", "Send packets with a sync word and a header.")
@options.count("--blocks", "Blocks with their pilots, or of a packet's payload alone.", 1000)
@options.count(
    "--train",
    "Pilot blocks, or the frames of a preamble.  "
    "[default: 200, or all if fewer; 100 with --front-end; 8 frames]",
    least=0,
)
@click.option(
    "--packets", "count", type=options.Count(), default=1, help="For sce-golay or --front-end."
)
@options.setting("--gap-blocks", "G", "The silence between packets.", 0)
@options.number("--samples-per-chip", "S", "From 1 to 64, whole or not.  [default: 3; 1 for .npz]")
@options.number("--sample-rate", "HZ", "The sample rate, in place of --samples-per-chip.")
@options.users
@options.setting("--snr", "DB", "Eb/N0 of one user.", "no noise")
@options.setting("--channel", "NAME|FILE", "cm1 … cm9, or a file of impulse responses.", "none")
@options.channel_file
@options.uplink
@options.count("--realization", "Which channel draw to use.", 0, least=0)
@options.number("--delay", "CHIPS", "Noise or silence ahead of the signal.", 0.0)
@options.number("--carrier", "HZ", "The carrier frequency, which is the setting carrier_hz.", 4e9)
@options.setting("--crystal-ppm", "PPM", "One crystal's error, on the carrier and the chip clock.")
@options.number("--carrier-ppm", "PPM", "The carrier's offset; positive is high.", 0.0)
@options.number("--clock-ppm", "PPM", "The chip clock's offset; positive is fast.", 0.0)
@options.sizes
@options.config
@options.seed
@options.as_json
def command(given: CommandOptions, out: Path, count: int, **chosen: Any) -> None:
    """Write the users' signal as SigMF, raw I/Q, .npy, .mat, CSV or a .npz capture.

    By default it is the clean waveform, for a signal generator. With a channel, noise, a delay
    and offsets it is what a receiver would record. For sce-golay it is packets, each a preamble
    and then --blocks of new data; --sent then holds those payloads alone. So it does with
    --front-end, whose packets have 1 to 4,095 --blocks behind a sync word, a header, and the
    preamble or the pilots.
    """
    given.take_carrier(chosen["carrier"])
    settings = given.settings(channel="awgn", snr_db=NOISELESS_DB)
    chosen["carrier"] = settings.carrier_hz
    capture = out.suffix.lower() == ".npz"
    pilots, sent, datatype = (chosen.pop(name) for name in ("pilots", "sent", "datatype"))
    if has_preamble := settings.algorithm.has_preamble:
        if pilots:
            raise InputError(f"{settings.algorithm} is sent with no pilots; leave out --pilots")
        settings = with_training(settings, given.training(settings, chosen["train"]))
        chosen["train"] = 0
    elif settings.front_end:
        chosen["train"] = given.training(settings, chosen["train"])
    beside = None if pilots or capture or has_preamble else _beside(out)
    # A file that is already what this run would write may stay, so only the end can tell.
    written, pilots = reserve(out, pilots, sent, beside=beside), pilots or beside
    for path in written[1:]:
        check_suffix(path)
    if (rate := chosen.pop("sample_rate")) is not None:
        if chosen["samples_per_chip"] is not None:
            raise InputError("give --sample-rate or --samples-per-chip, not both")
        chosen["samples_per_chip"] = round(rate / settings.chip_rate, 12)
    defaults = {"train": min(200, chosen["blocks"]), "samples_per_chip": 1 if capture else 3}
    plan = Transmission(
        packets=count, **defaults | {k: v for k, v in chosen.items() if v is not None}
    )
    if settings.front_end:
        apart = 1e-6 * (plan.carrier_ppm - plan.clock_ppm) * settings.carrier_hz
        ppm, hertz = settings.crystal_ppm + plan.clock_ppm, settings.carrier_offset_hz + apart
        check_crystal(
            replace(settings, crystal_ppm=min(abs(ppm), MAX_PPM), carrier_offset_hz=hertz)
        )
    recording = plan.record(settings)
    with all_or_none(), console.progress("transmit") as advance:
        write_recording(out, recording, datatype, advance)
        if pilots and recording.pilots is not None:
            write_pilots(pilots, recording.pilots)
        if sent:
            write_pilots(sent, plan.symbols(settings))
    files = {"out": out, "pilots": pilots, "sent": sent}
    facts = {"samples": len(recording), "sample_rate": recording.sample_rate}
    facts |= vars(plan) | {"train": plan.training(settings)}
    console.print_json(document("transmit", **files, **facts, settings=settings))
    console.print_text(
        f"Wrote {len(recording):,} samples at {recording.sample_rate:g} Hz to {out}."
    )
    named = {"--pilots": pilots, "--sent": sent}
    if has_preamble:
        named |= {"--algorithm": settings.algorithm, "--train": settings.preamble_frames}
        named["--users"] = None if settings.front_end else len(settings.active_codes)
    elif settings.front_end:
        named["--algorithm"] = settings.algorithm if "algorithm" in given else None
    if ".sigmf" not in out.name.lower() and out.suffix.lower() not in (".npz", ".mat"):
        named |= {"--samples-per-chip": f"{plan.samples_per_chip:.12g}", "--datatype": datatype}
    console.print_text(f"To detect them: {_detect_command(out, named, given, settings)}")


def _beside(out: Path) -> Path:
    """The pilots' file: in the waveform's own format where that can hold a table."""
    suffix = out.suffix if out.suffix.lower() in (".mat", ".csv", ".tsv", ".txt") else ".npy"
    stem = out.stem.removesuffix(".sigmf")
    return out.with_name(f"{stem}-pilots{suffix}")


def _detect_command(
    out: Path, named: dict[str, Any], given: CommandOptions, settings: Settings
) -> str:
    words = ["scfde", "detect", str(out), *["--front-end"] * settings.front_end]
    for flag, value in named.items():
        words += [flag, str(value)] if value else []
    shared = SHARED_WITH_FRONT_END if settings.front_end else SHARED_WITH_DETECT
    return shlex.join(words + given.as_options(shared))
