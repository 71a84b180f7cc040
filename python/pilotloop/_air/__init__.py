"""What stands between the loop and a radio. docs/waveform.md describes the frame."""
