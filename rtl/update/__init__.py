"""The weight updates. A rule turns spectra and errors into w ← w + conj(direction)·step."""
