"""All that may see the true channel: emulated channels, figures and Monte Carlo runs."""
