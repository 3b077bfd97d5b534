"""Synchronisation: from a recording that starts anywhere to the chips that a detector takes."""

from scfde.model.sync.packets import Packets
from scfde.model.sync.synchroniser import Synchroniser
from scfde.model.sync.transmission import Transmission

__all__ = ["Packets", "Synchroniser", "Transmission"]
