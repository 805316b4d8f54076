"""The `rins` command: argument parsing and printing."""
