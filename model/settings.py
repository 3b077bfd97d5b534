"""The settings of a link and its detector. The defaults are the paper's."""

from dataclasses import dataclass

__all__ = ["ALGORITHMS", "Settings"]

RULES = ("lms", "rls", "cg", "cg-geared", "cg-averaged")
ALGORITHMS = ("mmse", "sce-mmse", *(f"{s}-{rule}" for s in ("da", "sce") for rule in RULES))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One link and one detector. Vary it with `dataclasses.replace`."""

    algorithm: str = "da-rls"
    block_size: int = 32
    spreading: int = 8
    prefix: int = 35
    taps: int = 34
    codes: tuple[int, ...] | None = None
    users: int = 3
    snr_db: float = 10.0
    channel: str = "cm2"
    iterations: int = 8
    update_interval: int = 1
    track: bool = False
    forgetting: float = 1 - 2**-9
    delta: float = 0.25
    mu_w: float = 0.01
    mu_h: float = 5e-4
    side_info: str = "known"

    @property
    def block_chips(self) -> int:
        """M, the chips of a block without its prefix."""
        return self.block_size * self.spreading

    @property
    def frame_chips(self) -> int:
        """The chips of a block with its prefix."""
        return self.block_chips + self.prefix
