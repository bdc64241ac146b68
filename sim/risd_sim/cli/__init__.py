"""The `risd-sim` command, one file for each subcommand."""
