"""Workers and checkpoints, for studies of any kind."""

from scfde.studies.pool.pool import Pool, Progress, cores

__all__ = ["Pool", "Progress", "cores"]
