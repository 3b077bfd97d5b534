"""Measured channels: reading them, aligning them to the first path, and resampling them.

`sources` turns a file of any format into named arrays. `names` has the table of what names mean,
and `layouts` the list of the arrangements that scfde knows: add a new kind of file there. Whatever
neither explains is refused, with the options that would explain it.
"""

from scfde.model.io.channels.readers import MeasuredChannels, read_channels

__all__ = ["MeasuredChannels", "read_channels"]
