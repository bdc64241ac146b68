"""The `risd` command, one file for each subcommand."""
