"""The small board that most tests share, so that it is compiled once."""

from scfde.model.settings import Settings

SMALL = Settings(block_size=8, spreading=2, prefix=3, taps=3, users=2, snr_db=6)
OPTIONS = ["--block-size", "8", "--spreading", "2", "--prefix", "3", "--set", "taps=3"]
