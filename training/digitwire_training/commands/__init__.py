"""The training package's subcommands."""
