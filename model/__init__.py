"""The floating-point golden model: settings, the link, and the detectors."""
