"""The commands that the README and the docs show.

All must parse. In `make long-test` the README's also run, in order,
 in an empty folder that has examples/. Those that
take minutes or need a board run only with SCFDE_TEST_SLOW=1, or, with --port, never.
"""

import os
import re
import shlex
import subprocess
from pathlib import Path

import click
import pytest

from scfde.scripts.main import cli, main

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
SLOW = {
    "sim",
    "paper",
    "wordlength",
    "sensitivity",
    "soak",
    "synth",
    "verify",
    "board",
    "hil",
    "bench",
}


def commands(page):
    """The words of each `scfde` or `make` line in the page's shell blocks."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    shell = "\n".join(
        text for language, text in blocks if language in ("", "sh", "bash", "console")
    )
    lines = (
        re.sub(r"^(\$ )?(\.venv/bin/)?", "", x) for x in shell.replace("\\\n", "").splitlines()
    )
    return [shlex.split(line, comments=True) for line in lines if re.match("(scfde|make) ", line)]


def parse(command, words):
    """Check the names of subcommands and options, without opening any file."""
    context = click.Context(command, **cli.context_settings)
    if isinstance(command, click.Group) and words and not words[0].startswith("-"):
        subcommand = command.get_command(context, words[0])
        assert subcommand, f"no command {words[0]}"
        parse(subcommand, words[1:])
    else:
        command.make_parser(context).parse_args(words)


@pytest.mark.parametrize("page", [README, *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_commands_parse(page):
    for program, *words in commands(page):
        if program == "scfde":
            parse(cli, words)
        elif "-C" not in words:
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)


def test_a_wrong_option_is_noticed():
    with pytest.raises(click.NoSuchOption):
        parse(cli, ["ber", "--snrs", "3"])


@pytest.mark.long
def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    skipped = set() if os.environ.get("SCFDE_TEST_SLOW") else SLOW
    shown = [words for program, *words in commands(README) if program == "scfde"]
    chosen = [words for words in shown if words[0] not in skipped and "--port" not in words]
    if not chosen:
        pytest.skip("the README shows no quick scfde command")
    for words in chosen:
        assert main(words) == 0, shlex.join(["scfde", *words])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
