"""`scfde synth`: the exported core on a device."""

from pathlib import Path
from typing import Any

import click

from scfde.flow.synth import Target
from scfde.model.errors import CheckError
from scfde.model.io.files import check_outputs
from scfde.model.settings import core_name, settings_in
from scfde.scripts import console, effects, options
from scfde.scripts.given import CommandOptions
from scfde.studies.hardware.synthesis import synthesis_report
from scfde.studies.io.documents import save_document

CLOCKS = click.FloatRange(1, 1000)
EXTRAS = {"carrier_loop": "loop", "buffer_blocks": "buffer", "packets": "packets"}


@options.at_full_rate
@click.command(cls=options.Command)
@options.core
@options.wrapper
@options.core_training
@options.formats
@options.family("ECP5, or UltraScale+ (resources only).")
@click.option("--speed-grade", type=click.IntRange(6, 8), default=6, help="The ECP5's speed grade.")
@click.option("--mhz", type=CLOCKS, default=100.0, help="The clock to meet, or the status is 1.")
@click.option("--no-route", is_flag=True, help="Stop after synthesis: resources, but no timing.")
@options.link
@options.seed
@options.out("build/synth", "The folder for the result.")
@options.as_json
def command(given: CommandOptions, family: str, no_route: bool, out: Path, **routing: Any) -> None:
    """Synthesise, place and route the core, as `scfde export` writes it.

    The link's options shape only the training time. --seed varies the placement.
    """
    settings, formats = given.hardware()
    train = given.training(settings, routing.pop("train"))
    target = Target(**routing) if family == "ecp5" and not no_route else None
    if not target:
        reason = "nothing is routed" if no_route else "UltraScale+ is not routed"
        given.ignore(reason, *routing, *settings_in(*effects.LINK))
    variant = f"{family}-{target.speed_grade}-seed{target.seed}" if target else family
    extras = "".join(f"-{word}" for name, word in EXTRAS.items() if getattr(settings, name))
    extras = "" if settings.front_end else extras
    check_outputs(path := out / f"{core_name(settings)}{extras}-{variant}.json")
    result = synthesis_report(settings, formats, family, target, train)
    save_document(path, result)
    console.print_json(result)
    _show(result)
    if target and (reached := result["fmax_mhz"]) < target.mhz:
        raise CheckError(f"{reached:.1f} MHz is short of {target.mhz:g}; try another --seed")


def _show(result: dict[str, Any]) -> None:
    rows = [
        ("symbols per clock", "{symbols_per_clock}"),
        ("LUTs", "{luts:,}"),
        ("flip-flops", "{flip_flops:,}"),
        ("multipliers", "{multipliers}"),
        ("block RAMs", "{block_rams:g}"),
    ]
    if result["fmax_mhz"] is not None:
        rows.append(("clock", "{fmax_mhz:.1f} MHz with seed {seed}"))
    if "packet_bits" in result:
        shortest = "{shortest_packet_blocks} blocks" if result["shortest_packet_blocks"] else "none"
        rows += [
            ("packets", "{packet_bits:,} bits with no gap, and {stalled_clocks:,} clocks stalled"),
            ("payload", "{mbit_per_s:.1f} Mbit/s, at {bits_per_clock:.3f} bits per clock"),
            ("training", "{training_blocks} frames, and {training_us:.1f} µs to solve"),
            ("shortest packet without a gap", shortest),
        ]
    elif result["fmax_mhz"] is not None:
        rows += [
            ("update interval", "{update_interval}, with {stalled_clocks:,} clocks stalled"),
            ("rate", "{mbit_per_s:.1f} Mbit/s, at {bits_per_clock:.3f} bits per clock"),
            ("latency", "{latency_clocks} clocks, {latency_us:.2f} µs"),
            ("training", "{training_blocks} blocks, {training_us:.0f} µs"),
            ("training goal", "within 0.5 dB of {training_goal}, {training_goal_db:.2f} dB"),
        ]
    if result.get("training_link_us"):
        rows.append(("training at the link's rate", "{training_link_us:.0f} µs"))
    title = "{algorithm} on {device}".format(**result)
    console.print_table(
        ["figure", "value"], [(name, text.format(**result)) for name, text in rows], title
    )
    if path := result.get("critical_path"):
        hops = [(hop["kind"], hop["cell"], f"{hop['ns']:.2f}") for hop in path]
        console.print_table(["step", "cell", "ns"], hops, "Critical path")
