"""The command line: flags, modes and the terminal."""
