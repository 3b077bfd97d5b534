"""What a bitstream has built in, so that the host can check it."""

import json
import zlib
from dataclasses import dataclass
from typing import Any

from scfde.fixedpoint.emulator import Layout
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.algorithms import CORE_SETTINGS
from scfde.model.errors import InputError
from scfde.model.settings import Settings, built_in_settings
from scfde.version import __version__

# The link emulator is built for a number of taps.
_SIZES = (*CORE_SETTINGS, "taps")


@dataclass(frozen=True)
class Description:
    """The settings and formats of a bitstream. The host sets all others at run time."""

    settings: Settings
    formats: Formats

    @property
    def layout(self) -> Layout:
        """The sizes of its link emulator."""
        return Layout.of(self.settings, self.formats)

    @classmethod
    def of(cls, settings: Settings, formats: Formats | None = None) -> "Description":
        """The bitstream that runs these settings."""
        if settings.symbols_per_clock != 1:
            raise InputError(
                "the board takes one symbol per clock, since its link emulator makes no more; "
                "leave out --symbols-per-clock"
            )
        formats = checked_formats(settings, formats)
        return cls(Settings.from_dict({"users": 1} | _built_in(settings)), formats)

    @property
    def built_in(self) -> dict[str, Any]:
        """The settings that cannot be changed without building again."""
        return _built_in(self.settings)

    def to_dict(self) -> dict[str, Any]:
        """Everything that must agree between host and board, flat."""
        signals = self.formats.to_dict()["signals"]
        words = {f"format {name}": " ".join(map(str, f.values())) for name, f in signals.items()}
        return self.built_in | words | {"scfde": __version__}

    @property
    def fingerprint(self) -> int:
        """32 bits that stand for `to_dict`."""
        return zlib.crc32(self._text())

    def packed(self) -> bytes:
        """`to_dict` as the board stores it."""
        return zlib.compress(self._text(), 9)

    def differences(self, packed: bytes) -> list[str]:
        """How the description read from a board differs from this one, in words."""
        found, wanted = json.loads(zlib.decompress(packed)), self.to_dict()
        names = [name for name in wanted if found.get(name) != wanted[name]]
        if "algorithm" in names:  # then nearly every format differs too
            names = [name for name in names if name in _SIZES]
        return [f"{name} {found.get(name)}, not {wanted[name]}" for name in names]

    def _text(self) -> bytes:
        return json.dumps(self.to_dict()).encode()


def _built_in(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in _SIZES} | built_in_settings(settings)
