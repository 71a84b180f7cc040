"""Radios, through the blocks of gr-uhd, gr-soapy and gr-iio."""
