"""Measured channels: reading them, aligning them to the first path, and resampling them.

`sources` turns a file of any format into named arrays, and `names` has the table of what names
mean. `contents` tells which arrays belong together, and `layouts` lists the arrangements that scfde
knows: add a new kind of file there. Whatever they do not explain is refused, with the options that
would explain it. `resampling` makes the link's taps from the result.
"""

from scfde.model.io.channels.readers import MeasuredChannels, read_channels

__all__ = ["MeasuredChannels", "read_channels"]
