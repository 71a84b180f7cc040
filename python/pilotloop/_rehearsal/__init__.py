"""Runs two radio flowgraphs against each other, on the virtual radio of lib/virtual_radio."""
