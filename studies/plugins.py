"""A user's own detector class, carried as source text so that any worker can run it."""

import hashlib
import inspect
import linecache
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from scfde.model.detector import Detector
from scfde.model.errors import InputError, ScfdeError, unknown
from scfde.model.files import decode

__all__ = ["Plugin"]


def names_plugin(algorithm: str) -> bool:
    """Whether `algorithm` is FILE.py or FILE.py:Class rather than one of ours."""
    return algorithm.endswith(".py") or ".py:" in algorithm


@dataclass(frozen=True)
class Plugin:
    """The `Detector` subclass called `name` in `source`, the text of the file at `path`."""

    name: str
    path: str
    source: str = field(repr=False)

    @classmethod
    def load(cls, given: str | type[Detector]) -> Self:
        """From a class, from FILE.py:Class, or from a FILE.py that defines just one detector."""
        if isinstance(given, str):
            stem, _, name = given.rpartition(".py")
            path, name = Path(f"{stem}.py"), name.removeprefix(":")
        else:
            path, name = _file_of(given), given.__name__
        try:
            source = decode(path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        found = cls(name, str(path.resolve()), source).detectors()
        if not found:
            raise InputError(f"{path} defines no subclass of Detector with a `detect` method")
        if not name and len(found) > 1:
            raise InputError(f"{path} has several detectors; name one: {path}:{next(iter(found))}")
        if name and name not in found:
            raise unknown("detector class", name, found)
        return cls(name or next(iter(found)), str(path.resolve()), source)

    @property
    def digest(self) -> str:
        """Changes whenever the file's text does."""
        return hashlib.sha256(self.source.encode()).hexdigest()[:16]

    def detectors(self) -> dict[str, type[Detector]]:
        """The complete detectors that the file defines. It is run once a process."""
        module = sys.modules.get(f"scfde_plugin_{self.digest}") or self._import()
        return {
            name: value
            for name, value in vars(module).items()
            if inspect.isclass(value)
            and issubclass(value, Detector)
            and value.__module__ == module.__name__
            and not inspect.isabstract(value)
        }

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn an exception from the user's code into one line that says where it arose."""
        try:
            yield
        except ScfdeError:
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == self.path]
            where = self.path + "".join(lines[-1:])
            raise InputError(f"{where}: {type(error).__name__}: {error}") from error

    def _import(self) -> types.ModuleType:
        module = types.ModuleType(f"scfde_plugin_{self.digest}")
        module.__file__ = self.path
        linecache.cache[self.path] = (0, None, self.source.splitlines(True), self.path)
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)
        sys.modules[module.__name__] = module
        try:
            with self.blamed():
                exec(compile(self.source, self.path, "exec"), vars(module))
        except BaseException:
            del sys.modules[module.__name__]
            raise
        return module


def _file_of(detector: type[Detector]) -> Path:
    file = getattr(sys.modules.get(detector.__module__), "__file__", None)
    if file is None or "<locals>" in detector.__qualname__:
        raise InputError(f"define {detector.__name__} at the top level of a .py file and import it")
    return Path(file)
