"""A user's own detector or rule class, in a form that any worker can run."""

import hashlib
import inspect
import pickle
import re
import sys
import traceback
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import cloudpickle

from scfde.model.errors import InputError, ScfdeError, unknown
from scfde.model.io.text import decode
from scfde.model.own.rule import Declared, Rule, declarations

_WANTED = "subclass of Detector with `detect`, or of Rule with `update`"
_PLAIN = (bool, int, float, str)
_classes: dict[tuple[str, str], type[Any]] = {}


@dataclass(frozen=True)
class UserClass:
    """The `Detector` or `Rule` subclass called `name`, from the file at `path`.

    `code` is that file's text, or the pickled class. `digest` changes with it, and with any module
    loaded from the same folder, so that an edit invalidates old checkpoints.
    """

    name: str
    digest: str
    path: str = field(compare=False)
    code: str | bytes = field(compare=False, repr=False)

    @classmethod
    def load(cls, given: str | type[Any]) -> Self:
        """From a class, from FILE.py:Class, or from a FILE.py that defines just one such class."""
        if isinstance(given, str):
            stem, _, name = given.rpartition(".py")
            path = Path(f"{stem}.py").absolute()
            code: str | bytes = _read(path)
            detector = _choose(_execute(str(path), str(code)), name.removeprefix(":"))
            identity = str(code).encode()
        else:
            if not _is_detector(given):
                raise InputError(f"{given!r} is no {_WANTED}")
            detector, code = given, _pickled(given)
            path = Path(inspect.getfile(given.update if issubclass(given, Rule) else given.detect))
            # cloudpickle gives each class a random name, which says nothing of its code.
            identity = re.sub(rb"\x8c [0-9a-f]{32}", b"", code)
        digest = hashlib.sha256(identity + _helpers(path.parent)).hexdigest()
        _classes[digest, detector.__name__] = detector
        return cls(detector.__name__, digest, str(path), code)

    @property
    def helpers(self) -> list[Path]:
        """The files beside this one that have been imported."""
        return _helper_files(Path(self.path).parent)

    @property
    def cls(self) -> type[Any]:
        """The class, which another process first rebuilds from `code`."""
        if (key := (self.digest, self.name)) not in _classes:
            if isinstance(self.code, str):
                _classes[key] = _choose(_execute(self.path, self.code), self.name)
            else:
                with user_errors(self.path):
                    _classes[key] = pickle.loads(self.code)
        return _classes[key]

    @property
    def detector_parameters(self) -> dict[str, Declared]:
        """A detector's class attributes, and arguments of `__init__`, that have plain defaults."""
        found = declarations(self.cls, _PLAIN) | self._arguments()
        return {name.lower(): declared for name, declared in found.items()}

    def open_detector(self, parameters: Mapping[str, Any], *arguments: Any) -> Any:
        """A new instance, with these values of its `detector_parameters`."""
        attributes, keywords = (
            {name: parameters[name.lower()] for name in names if name.lower() in parameters}
            for names in (declarations(self.cls, _PLAIN), self._arguments())
        )
        with user_errors(self.path):
            cls = type(self.name, (self.cls,), attributes) if attributes else self.cls
            return cls(*arguments, **keywords)

    def _arguments(self) -> dict[str, Declared]:
        others = list(inspect.signature(self.cls).parameters.values())[2:]
        plain = (each for each in others if type(each.default) in _PLAIN)
        return {each.name: Declared("parameter", "", each.default) for each in plain}


@contextmanager
def user_errors(path: str) -> Iterator[None]:
    """Turn an exception from the user's code at `path` into one line that says where it arose."""
    try:
        yield
    except ScfdeError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == path]
        fault = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{path}{''.join(lines[-1:])}: {fault}") from error


def _read(path: Path) -> str:
    try:
        return decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _execute(path: str, source: str) -> types.ModuleType:
    """Run a file as a module that can import the files beside it."""
    module = types.ModuleType(f"scfde_plugin_{hashlib.sha256(source.encode()).hexdigest()[:16]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)
    with user_errors(path):
        exec(compile(source, path, "exec"), vars(module))
    return module


def _choose(module: types.ModuleType, name: str) -> type[Any]:
    found: dict[str, type[Any]] = {
        value.__name__: value
        for value in vars(module).values()
        if _is_detector(value) and value.__module__ == module.__name__
    }
    if not found:
        raise InputError(f"{module.__file__} defines no {_WANTED}")
    first = next(iter(found))
    if not name and len(found) > 1:
        raise InputError(f"the file has several detectors; name one: {module.__file__}:{first}")
    if name and name not in found:
        raise unknown("detector class", name, found)
    return found[name or first]


def _is_detector(value: object) -> bool:
    """A `Detector` is known by its methods, since its module builds on this one."""
    if not inspect.isclass(value) or inspect.isabstract(value):
        return False
    return issubclass(value, Rule) or (hasattr(value, "detect") and hasattr(value, "process"))


def _pickled(detector: type[Any]) -> bytes:
    """The class itself, not its name: a worker may not have its module, and a notebook has none."""
    module = sys.modules.get(detector.__module__)
    by_name = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if by_name:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(detector))
    except (pickle.PicklingError, TypeError) as error:
        name = detector.__name__
        raise InputError(f"cannot send {name} to workers ({error}); give FILE.py:{name}") from None
    finally:
        if by_name:
            cloudpickle.unregister_pickle_by_value(module)


def _helpers(folder: Path) -> bytes:
    """Digests of the `_helper_files`."""
    digests = []
    for file in _helper_files(folder):
        with suppress(OSError):
            digests.append(hashlib.sha256(file.read_bytes()).hexdigest())
    return "".join(digests).encode()


def _helper_files(folder: Path) -> list[Path]:
    """The loaded modules that lie in `folder`, or in a package there."""
    files = []
    for name, module in sorted(sys.modules.copy().items()):
        file, top = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
        if isinstance(file, str) and file.startswith((f"{folder / top}.", f"{folder / top}/")):
            files.append(Path(file))
    return files
