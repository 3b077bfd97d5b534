"""Every experiment of Li and de Lamare's paper, and a verdict on each of its claims."""

from scfde.studies.paper.reproduction import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
