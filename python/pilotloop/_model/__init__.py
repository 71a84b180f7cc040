"""Channel models: their form, their file, and fitting them to a trace."""
