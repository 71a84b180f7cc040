"""What stands between the loop and a radio. docs/waveform.md describes the frame."""

from .interfaces import air_interface

__all__ = ["air_interface"]
