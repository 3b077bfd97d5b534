"""Recordings and their pilots, in the formats that instruments and users write."""

from scfde.model.recordings.datatypes import DATATYPES
from scfde.model.recordings.pilots import read_pilots, write_pilots
from scfde.model.recordings.readers import open_recording
from scfde.model.recordings.recording import Recording
from scfde.model.recordings.writers import write_recording

__all__ = [
    "DATATYPES",
    "Recording",
    "open_recording",
    "read_pilots",
    "write_pilots",
    "write_recording",
]
