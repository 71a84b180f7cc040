"""The pilotloop command: one module a subcommand."""
