"""From a night of FITS frames to a fitted light curve. The public API is in docs/api.md."""

__version__ = "0.2.0"
