"""Finding the outside programs, fetching those that are missing, and running them.

The user's own tools serve where they are new enough, else conda-forge's in a cache of ours. The
failure of a program becomes one line.
"""

import functools
import logging
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs
from filelock import FileLock

from scfde.model.errors import ToolError, unknown

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recipe:
    """How to recognise a tool on the PATH, and how to fetch it."""

    purpose: str
    programs: tuple[str, ...]
    version_flag: str
    oldest: str
    package: str
    fetched_program: str


_CONDA_PLATFORM = "linux-64" if platform.machine() == "x86_64" else f"linux-{platform.machine()}"

TOOLS = {
    # Verilator's launcher needs Perl; the program behind it does not.
    "verilator": Recipe(
        "fast simulation, lint, coverage",
        ("verilator",),
        "--version",
        "5.036",
        "verilator=5.052",
        "verilator_bin",
    ),
    "icarus": Recipe(
        "four-state simulation", ("iverilog",), "-V", "12.0", "iverilog=13", "iverilog"
    ),
    "yosys": Recipe("Verilog from Amaranth", ("yosys",), "-V", "0.60", "yosys=0.69", "yosys"),
    "c++": Recipe(
        "compiling Verilator's models",
        ("g++", "clang++"),
        "--version",
        "9.0",
        f"gxx_impl_{_CONDA_PLATFORM}=15",
        f"{platform.machine()}-conda-linux-gnu-g++",
    ),
}


@dataclass(frozen=True)
class Tool:
    """A program that is ready to run. `env` is what it needs added to the environment."""

    name: str
    path: Path
    version: str
    fetched: bool
    env: dict[str, str] = field(default_factory=dict, compare=False)

    def run(self, *arguments: str | Path, cwd: Path | None = None) -> str:
        """Run the tool and return its output; raise ToolError if it fails."""
        return run([self.path, *arguments], cwd, self.env)

    def sibling(self, program: str) -> Path:
        """Another program of the same package, such as Icarus's `vvp`."""
        return self.path.with_name(program)


def cache_dir() -> Path:
    """Where fetched tools and builds are kept: $SCFDE_CACHE, or the user's cache folder."""
    chosen = os.environ.get("SCFDE_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("scfde")


def locate(name: str) -> Tool | None:
    """The tool that `require` would give without fetching anything, if there is one."""
    if name not in TOOLS:
        raise unknown("tool", name, TOOLS)
    own = on_path(name)
    if own and _numbers(own.version) >= _numbers(TOOLS[name].oldest):
        return own
    return _fetched(name) if (_prefix(name) / "complete").exists() else None


def require(name: str) -> Tool:
    """One of `TOOLS`, fetched first if the machine has none that is new enough."""
    tool = locate(name)
    if tool is None:
        _fetch(name)
        tool = _fetched(name)
    if tool is None:
        raise ToolError(f"the fetched {name} does not run; delete {_prefix(name)} and try again")
    return tool


def on_path(name: str) -> Tool | None:
    """The user's own copy of a tool, however old."""
    for program in TOOLS[name].programs:
        path = shutil.which(program)
        if path and (version := _version(Path(path), TOOLS[name].version_flag)):
            return Tool(name, Path(path).absolute(), version, fetched=False)
    return None


def _prefix(name: str) -> Path:
    return cache_dir() / "tools" / TOOLS[name].package.replace("=", "-")


def _fetched(name: str) -> Tool | None:
    prefix = _prefix(name)
    path = prefix / "bin" / TOOLS[name].fetched_program
    version = _version(path, TOOLS[name].version_flag)
    env = {"VERILATOR_ROOT": str(prefix / "share" / "verilator")} if name == "verilator" else {}
    return Tool(name, path, version, fetched=True, env=env) if version else None


def _fetch(name: str) -> None:
    recipe, prefix = TOOLS[name], _prefix(name)
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(prefix.parent / "lock"):
        # Packages record their prefix and cannot be renamed afterwards, so a file marks success.
        if (prefix / "complete").exists():
            return
        log.info("fetching %s from conda-forge, once", recipe.package.replace("=", " "))
        shutil.rmtree(prefix, ignore_errors=True)
        installer = Path(__file__).with_name("conda.py")
        downloads = prefix.parent / "downloads"
        try:
            run([sys.executable, "-P", installer, prefix, downloads, recipe.package])
        except ToolError as error:
            raise ToolError(
                f"cannot fetch {name} from conda-forge ({str(error).split('error: ', 1)[-1]}); "
                f"check the network, or put {recipe.programs[0]} {recipe.oldest} or newer on PATH"
            ) from None
        (prefix / "complete").touch()


def _version(path: Path, flag: str) -> str | None:
    try:
        return _ask_version(path, flag, path.stat().st_mtime_ns)
    except (OSError, ToolError):
        return None


@functools.cache
def _ask_version(path: Path, flag: str, _changed: int) -> str | None:
    found = re.search(r"\d+\.\d+[\d.+]*", run([path, flag]))
    return found[0] if found else None


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def run(
    command: Sequence[str | Path], cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> str:
    """Run `command`, with `env` added to the environment, and return all that it printed.

    A failure raises ToolError with the first line that reports an error; the whole output is
    attached as a note.
    """
    name = Path(command[0]).name
    try:
        done = subprocess.run(
            command,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise ToolError(f"cannot run {name}: {error.strerror}; see `scfde doctor`") from None
    if done.returncode:
        failure = ToolError(f"{name} failed (status {done.returncode}): {error_line(done.stdout)}")
        failure.add_note(done.stdout[-4000:])
        raise failure
    return done.stdout


def error_line(output: str) -> str:
    """The line of a program's output that best says what went wrong."""
    lines = [line.strip() for line in output.splitlines() if line.strip()] or ["no output"]
    errors = (
        line for line in lines if re.search(r"error\b|undefined reference", line, re.IGNORECASE)
    )
    return next(errors, lines[-1])[:300]
