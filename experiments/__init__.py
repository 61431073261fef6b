"""The command line, and one config an experiment."""
