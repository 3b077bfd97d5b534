"""The options that commands share, as decorators.

Options that name settings, formats, the board or the workers reach the command together, as its
argument `given`. The others, such as `seed` and `out`, are arguments of their own:

    @click.command(cls=options.Command)
    @options.core
    @options.formats
    @options.seed
    def command(given: CommandOptions, seed: int) -> None:
        settings = given.settings()
"""

from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.errors import InputError, warn
from scfde.model.io.files import protect
from scfde.scripts.console import TYPED
from scfde.scripts.given import CommandOptions
from scfde.studies.io.config import (
    FIELDS,
    PATHS,
    canonical,
    file_named,
    read_config,
    setting_values,
    split,
)

F = TypeVar("F", bound=Callable[..., Any])
CHANNEL_FILES = "Reading a channel file"  # Few need these options, so they come last.


class InputFile(click.Path):
    """A file that the command reads, and that none of its outputs may replace."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        protect(value)
        return super().convert(value, param, ctx)


FILE = InputFile(dir_okay=False, path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)


class Count(click.ParamType[int]):
    """A whole number of at least `least`, also written as 1e9."""

    name = "integer"

    def __init__(self, least: int = 1) -> None:
        self.least = least

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = int(value) if str(value).isdecimal() else float(str(value))
            if number == int(number) and number >= self.least:
                return int(number)
        except (ValueError, OverflowError):
            pass
        problem = f"{value!r} is not a whole number of at least {self.least}"
        raise click.BadParameter(problem, ctx, param)


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    """One decorator that adds the options of all these, in order."""

    def apply(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def section(title: str, *decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    """These options, under a heading in --help. Those that have a heading keep it."""

    def apply(command: Any) -> Any:
        earlier = len(getattr(command, "__click_params__", ()))
        command = together(*decorators)(command)
        for option in command.__click_params__[earlier:]:
            vars(option).setdefault("section", title)
        return command

    return apply


class Command(click.Command):
    """A command that gathers its shared options, and whose --help lists all by their `section`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Record the options in `args`, and warn of any whose earlier value click would drop."""
        lenient = click.Context(self, parent=ctx.parent, resilient_parsing=True)
        _, _, order = self.make_parser(lenient).parse_args(list(args))
        counts = Counter(param for param in order if isinstance(param, click.Option))
        for option, count in counts.items():
            if count > 1 and not option.multiple and not option.is_flag:
                warn(f"{option.opts[0]} is given {count} times, and only the last counts")
        typed = ctx.meta[TYPED] = {str(option.name): option.opts[0] for option in counts}
        ctx.obj = CommandOptions(command=ctx.command_path.partition(" ")[2], typed=dict(typed))
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections.setdefault(getattr(param, "section", "Options"), []).append(record)
        for title in sorted(sections, key=lambda title: title == CHANNEL_FILES):
            with formatter.section(title):
                formatter.write_dl(sections[title], col_max=26)


def setting(flag: str, metavar: str, text: str = "", default: object = None) -> Callable[[F], F]:
    """An option for the setting that `flag` names, explained as that is unless `text` is given.

    `default` is only what --help shows.
    """
    name = canonical(flag.lstrip("-"))
    default = FIELDS[name].default if default is None else default
    text = text or _meaning(name)
    if default is not None:
        text += (
            f"  [default: {default:g}]" if isinstance(default, float) else f"  [default: {default}]"
        )
    return _gathered(flag, name, metavar=metavar, help=text, callback=_store)


def switch(flag: str, text: str = "", hidden: bool = False) -> Callable[[F], F]:
    """An option that turns on the setting that `flag` names, explained as that or by `text`."""
    name = canonical(flag.partition("/")[0].lstrip("-"))
    return _gathered(
        flag,
        is_flag=True,
        default=None,
        help=text or _meaning(name),
        hidden=hidden,
        callback=_store,
    )


def _meaning(name: str) -> str:
    doc: str = FIELDS[name].metadata["doc"]
    is_word = doc.split()[0].isalpha()  # and no symbol or value, such as "c," or "cm1"
    return f"{doc[0].upper() if is_word else doc[0]}{doc[1:]}."


def count(flag: str, text: str, default: object = None, least: int = 1) -> Callable[[F], F]:
    """An option that takes a whole number."""
    return click.option(flag, type=Count(least), default=default, help=text)


def number(flag: str, metavar: str, text: str, default: float | None = None) -> Callable[[F], F]:
    """An option that takes any number."""
    return click.option(flag, type=float, metavar=metavar, default=default, help=text)


def numbers(*names: str, kind: Callable[[str], Any], **attributes: Any) -> Callable[[F], F]:
    """An option that takes a comma list of numbers, or ranges of them."""

    def parse(_: click.Context, param: click.Parameter, text: str | None) -> list[Any] | None:
        if text is None:
            return None
        items = split(str(param.name), text)
        try:
            return [kind(item) for item in items]
        except ValueError:
            raise click.BadParameter(f"{text!r} is not a comma list of numbers") from None

    return click.option(*names, callback=parse, **attributes)


def algorithm(
    names: Iterable[str] = HARDWARE_ALGORITHMS, default: str | None = None, *, own: bool = False
) -> Callable[[F], F]:
    """--algorithm, whose help lists `names`. With `own`, it takes a user's detector as well."""
    kinds = "a rule or a detector" if own else "a rule"
    text = f"{', '.join(names)}; or FILE.py:Class, {kinds} of your own."
    return setting("--algorithm", "NAME", text, default)


def family(text: str) -> Callable[[F], F]:
    """--family, of FPGAs."""
    kind = click.Choice(["ecp5", "xcup"], case_sensitive=False)
    return click.option("--family", type=kind, default="ecp5", help=text)


def out(default: str | None, text: str, *, folder: bool = True) -> Callable[[F], F]:
    """--out, a folder or a file."""
    kind = click.Path(file_okay=not folder, dir_okay=folder, path_type=Path)
    return click.option("--out", type=kind, default=default, help=text)


def at_full_rate(command: click.Command) -> click.Command:
    """Say in --help that this command's update interval is by default the free-running one."""
    for option in command.params:
        if isinstance(option, click.Option) and option.name == "update_interval":
            option.help = f"{_meaning(option.name)}  [default: the least that never stalls]"
    return command


def _gathered(*names: str, **attributes: Any) -> Callable[[F], F]:
    return click.option(*names, expose_value=False, **attributes)


def _store(ctx: click.Context, param: click.Parameter, value: Any) -> None:
    if value is not None:
        _take(ctx, str(param.name), value)


def _take(ctx: click.Context, name: str, text: Any) -> None:
    """Store a setting from the command line."""
    given, values = ctx.obj, _protected(name, setting_values(name, text))
    taken = ctx.meta.setdefault("scfde.taken", {})
    if taken.setdefault(name, values) != values:
        warn(f"{name} is given twice, and only {text} counts")
    given.values[name] = values
    given.typed.setdefault(name, name)


def _assign(ctx: click.Context, _: click.Parameter, assignments: tuple[str, ...]) -> None:
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}")
        _take(ctx, canonical(key), text)


def _configure(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is not None:
        read = read_config(path)
        ctx.obj.values = {name: _protected(name, v) for name, v in read.settings.items()}
        ctx.obj.file_training = read.default_training
        ctx.default_map = {name: _as_typed(name, value) for name, value in read.options.items()}


def _protected(name: str, values: list[Any]) -> list[Any]:
    """`values`, with the files that they name marked as inputs."""
    if name in PATHS:
        protect(*(file_named(value) for value in values))
    return values


def _as_typed(name: str, value: Any) -> str | list[str]:
    """A file's value as the command line would have it, so that the same checks apply."""
    items = [str(item) for item in (value if isinstance(value, list) else [value])]
    return items if name == "formats" else ",".join(items)


def _kept(*names: str, **attributes: Any) -> Callable[[F], F]:
    """An option whose value goes into the field of `CommandOptions` that has its name."""

    def keep(ctx: click.Context, param: click.Parameter, value: Any) -> None:
        setattr(ctx.obj, str(param.name), value)

    return _gathered(*names, callback=keep, **attributes)


config_file = _gathered(
    "--config",
    type=FILE,
    is_eager=True,
    callback=_configure,
    help="A TOML file of settings; options override it.",
)
assignments = _gathered(
    "--set",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_assign,
    help="A setting, such as forgetting=0.99, or your own parameter. May be repeated.",
)
# Every command with shared options has these two, so they also hand it `given`.
config = together(config_file, assignments, click.pass_obj)
loop = switch("--carrier-loop")
adaptation = section(
    "Adaptation",
    setting("--iterations", "C"),
    setting("--update-interval", "D"),
    setting("--train-interval", "T"),
    loop,
    switch("--track/--no-track"),
)
sizes = section(
    "Sizes",
    setting("--block-size", "N"),
    setting("--spreading", "NC"),
    setting("--prefix", "CHIPS"),
    setting("--codes", "ROWS"),
    setting("--modulation", "bpsk|qpsk"),
)
width = setting("--symbols-per-clock", "1|4")
core = together(algorithm(), adaptation, sizes, width, config)
front_end = switch("--front-end")
wrapper = together(setting("--buffer-blocks", "B"), switch("--packets"), front_end)
core_training = count(
    "--train",
    "Pilot blocks after a reset and in the pilot RAM, or the frames of a preamble.  "
    "[default: 500·T, 100·T with --packets, or 8 frames]",
    least=0,
)

snr = setting("--snr", "DB")
users = setting("--users", "K")
channel_file = section(
    CHANNEL_FILES,
    setting("--channel-rate", "HZ"),
    setting("--channel-variable", "NAME"),
    setting("--channel-columns", "NAMES"),
    setting("--channel-units", "UNITS"),
    setting("--channel-axis", "rows|columns"),
)
channel = together(setting("--channel", "NAME|FILE"), channel_file)
uplink = switch("--uplink")
link = together(snr, users, channel)
side_info = setting("--side-info", "SOURCE")

formats = _kept(
    "--formats",
    type=FILE,
    multiple=True,
    help="Word lengths, as `scfde wordlength` writes them; may be repeated.",
)
board = together(
    _kept("--port", metavar="DEVICE", help="The board's serial port."),
    _kept("--virtual", is_flag=True, help="The simulated board."),
)
split_files = click.option("--split", is_flag=True, help="Write one Verilog file for each module.")
engine = click.option(
    "--engine", metavar="NAME", default="float", help="float, fixed, rtl or board."
)
seed = count("--seed", "Seed of channels, data and noise.", 0, least=0)
as_json = _gathered("--json", "as_json", is_flag=True, help="Print one JSON document.")
workers = together(
    _kept("--workers", type=Count(), help="Local processes.  [default: one per core]"),
    _kept("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use instead."),
)
