"""The evidence that needs tools: the RTL against the model, and Yosys against the cost model."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from scfde.fixedpoint.detector import FixedDetector, quantize
from scfde.fixedpoint.formats import Formats
from scfde.flow import synth
from scfde.flow.builds import core_design
from scfde.model.detector import Mode
from scfde.model.errors import CheckError
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.rtl.cost import Estimate, Resources, estimate, family_named
from scfde.studies.pool import Pool, Progress
from scfde.studies.wordlength.ranges import uniform, whole_bits
from scfde.tb.harness import RtlDetector

# The factor on the chips, the mode and the blocks of each segment.
SEGMENTS = (
    (1.0, Mode.TRAIN, 200),
    (1.0, Mode.TRACK, 40),
    (30.0, Mode.TRAIN, 20),
    (0.0, Mode.TRAIN, 10),
    (1.0, Mode.TRAIN, 20),
    (1.0, Mode.FROZEN, 10),
)
# The algorithm, N, Nc, and one width for all words or else the default formats.
DESIGNS = (
    ("da-lms", 8, 1, None),
    ("da-lms", 32, 2, 8),
    ("da-rls", 8, 2, None),
    ("da-cg", 16, 1, None),
    ("da-cg-geared", 8, 2, 10),
    ("da-rls", 8, 2, 19),
    ("da-cg", 8, 2, 22),
)


def check_on_rtl(settings: Settings, formats: Formats, seed: int = 0) -> int:
    """Run the core and the model in every mode, on clipped and on silent input too.

    Returns how many soft symbols and weights were compared; `CheckError` if any differs.
    """
    gains, modes, counts = zip(*SEGMENTS, strict=True)
    chips, symbols = Link(settings, seed).send(sum(counts))
    words = quantize(chips * np.repeat(gains, counts)[:, None], formats)
    plan = np.repeat(modes, counts).astype(np.int8)
    model = FixedDetector(settings, formats)
    with closing(RtlDetector(settings, formats)) as core:
        soft = [detector.detect_words(words, symbols, plan) for detector in (model, core)]
        compared = {
            "soft symbol": soft,
            "weight": [model.weight_words, core.weight_words],
            "count of saturations": [np.array([each.saturations]) for each in (model, core)],
        }
    for what, (wanted, got) in compared.items():
        if differing := np.argwhere(wanted != got).tolist():
            index = differing[0]
            values = f"{got[tuple(index)]}, not the model's {wanted[tuple(index)]}"
            raise CheckError(f"the RTL's {what} at {index} is {values}")
    return soft[0].size + model.weight_words.size


def synthesized(settings: Settings, formats: Formats, family: str) -> Estimate:
    """As `estimate`, with the resources that Yosys reports, and so their cost."""
    modelled = estimate(settings, formats, family)
    found = synth.resources(core_design(settings, formats), family)
    # Yosys's blocks on UltraScale+ have 36 kbit.
    rams = round(found.block_rams * (2 if family == "xcup" else 1))
    resources = Resources(found.luts, found.flip_flops, found.multipliers, rams)
    return modelled._replace(cost=family_named(family).cost(resources), **resources._asdict())


def synthesized_all(
    cores: Sequence[tuple[Settings, Formats]],
    family: str,
    pool: Pool,
    progress: Progress | None = None,
) -> list[Estimate]:
    """`synthesized` for several cores at once."""
    tasks = [(settings, formats, family) for settings, formats in cores]
    return [Estimate(*fields) for fields in pool.starmap(synthesized, tasks, progress)]


def check_cost_model(
    family: str, pool: Pool, progress: Progress | None = None
) -> list[dict[str, Any]]:
    """For each of `DESIGNS`, the cost model's figures, Yosys's, and the error of the cost."""
    cores = dict(_design(*design) for design in DESIGNS)
    counted = synthesized_all(list(cores.values()), family, pool, progress)
    records = []
    for (name, core), found in zip(cores.items(), counted, strict=True):
        model = estimate(*core, family)
        record: dict[str, Any] = {"design": name, "error": model.cost / found.cost - 1}
        for key in (*Resources._fields, "cost"):
            record |= {key: getattr(model, key), f"yosys_{key}": getattr(found, key)}
        records.append(record)
    return records


def _design(
    algorithm: str, size: int, spreading: int, width: int | None
) -> tuple[str, tuple[Settings, Formats]]:
    sizes = {"block_size": size, "spreading": spreading, "prefix": 3}
    settings = Settings.from_dict({"algorithm": algorithm, **sizes})
    formats = Formats.default(algorithm)
    if width:
        formats = uniform(algorithm, width, {n: whole_bits(f) for n, f in formats.items()})
    name = f"{algorithm}, {size} × {spreading}, {f'{width} bits' if width else 'default'}"
    return name, (settings, formats)
