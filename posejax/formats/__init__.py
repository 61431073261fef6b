"""One file format a module, to and from Motion."""
