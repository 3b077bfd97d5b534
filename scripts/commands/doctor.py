"""`scfde doctor`: which tools were found, and how to get the rest."""

import shlex

import click

from scfde.scripts import console, options
from scfde.studies.io.documents import document


@click.command()
@click.option("--fetch", is_flag=True, help="Fetch the missing simulators now, not on first use.")
@click.option("--clean", is_flag=True, help="Delete the cached builds; the tools stay.")
@click.option("--env", is_flag=True, help="Only print shell lines that select the simulators.")
@options.as_json
def command(fetch: bool, clean: bool, env: bool, as_json: bool) -> None:
    """Show which tools were found, and how to get the rest."""
    from scfde.flow.builds import cache
    from scfde.flow.tools import TOOLS, cache_dir, require
    from scfde.flow.tools.survey import simulator_environment, survey

    if clean:
        console.note(f"deleted {cache.clear()} cached builds")
    if fetch:
        for name in TOOLS:
            require(name)
    if env and as_json:
        console.print_json(document("environment", variables=simulator_environment()))
        return
    if env:
        for name, value in simulator_environment().items():
            print(f"export {name}={shlex.quote(value)}")
        return
    findings = survey()
    if as_json:
        console.print_json(document("doctor", cache=cache_dir(), records=findings))
        return
    rows = [(f.tool, f.purpose, f.version or "missing", f.cure or f.path) for f in findings]
    console.print_table(("tool", "for", "version", "where, or how to get it"), rows)
    console.note(f"\nFetched tools and builds are kept in {cache_dir()}; SCFDE_CACHE moves them.")
