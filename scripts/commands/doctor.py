"""`scfde doctor`: which tools were found, and how to get the rest."""

import shlex

import click

from scfde.flow.builds import cache
from scfde.flow.tools import TOOLS, cache_dir, require
from scfde.flow.tools.survey import simulator_environment, survey
from scfde.scripts import console, options
from scfde.studies.io.documents import document


@click.command(cls=options.Command)
@click.option("--fetch", is_flag=True, help="Fetch the missing simulators now, not on first use.")
@click.option("--clean", is_flag=True, help="Delete the cached builds; the tools stay.")
@click.option("--env", is_flag=True, help="Only print shell lines that select the simulators.")
@options.as_json
def command(fetch: bool, clean: bool, env: bool) -> None:
    """Show which tools were found, and how to get the rest."""
    if clean:
        console.note(f"deleted {cache.clear()} cached builds")
    if fetch:
        for name in TOOLS:
            require(name)
    if env:
        variables = simulator_environment()
        console.print_json(document("environment", variables=variables))
        for name, value in variables.items():
            console.print_text(f"export {name}={shlex.quote(value)}")
        return
    findings = survey()
    console.print_json(document("doctor", cache=cache_dir(), records=findings))
    rows = [(f.tool, f.purpose, f.version or "missing", f.cure or f.path) for f in findings]
    console.print_table(("tool", "for", "version", "where, or how to get it"), rows)
    kept = f"Fetched tools and builds are kept in {cache_dir()}"
    console.footnote(f"\n{kept}; SCFDE_CACHE moves them.")
