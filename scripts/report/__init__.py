"""Saved results as one self-contained HTML page."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jinja2

from scfde.model.errors import InputError, warn
from scfde.model.io.files import guarding, protect, write_text
from scfde.scripts.report.sections import Result, sections
from scfde.studies.io.documents import load_document
from scfde.version import __version__

MAX_RESULTS = 500
# A folder may also hold netlists in JSON, which are large and are not results.
HEAD_BYTES = 4096


def write_report(
    paths: Iterable[Path | str], out: Path | str, title: str = "SC-FDE detector results"
) -> list[Path]:
    """Write one page from the results in `paths`, files or folders. Returns the files it used."""
    given = [Path(path) for path in paths]
    results = {result.path.resolve(): result for path in given for result in _find(path)}
    if not results:
        places = ", ".join(map(str, given))
        raise InputError(f"no results in {places}; run `scfde ber` or `scfde sim` first")
    if len(results) > MAX_RESULTS:
        raise InputError(f"{len(results)} results are above the limit of {MAX_RESULTS}; name fewer")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    found = list(results.values())
    page = environment.get_template("page.html.j2")
    html = page.render(title=title, sections=sections(found), version=__version__)
    with guarding():
        protect(*results)
        write_text(Path(out), html)
    return [result.path for result in found]


def _find(path: Path) -> Iterator[Result]:
    if not path.exists():
        raise InputError(f"{path} does not exist; name result files or their folders")
    if not path.is_dir():
        if (content := load_document(path)) is None:
            raise InputError(f"{path} is not a result of scfde")
        yield Result(path, content)
        return
    for file in sorted(path.rglob("*.json")):
        hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
        if not hidden and (content := _load_if_result(file)):
            yield Result(file, content)


def _load_if_result(file: Path) -> dict[str, Any] | None:
    try:
        with file.open("rb") as opened:
            head = opened.read(HEAD_BYTES).replace(b"\0", b"")
        return load_document(file) if b'"kind"' in head else None
    except (InputError, OSError) as error:
        warn(f"{error} (left out of the report)")
        return None
