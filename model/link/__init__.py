"""The link: users' symbols and codes, the pulse, the channel, noise and impairments."""

from scfde.model.link.link import Link
from scfde.model.link.transmitter import Transmitter, spreading_codes

__all__ = ["Link", "Transmitter", "spreading_codes"]
