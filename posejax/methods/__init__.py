"""One method a module: pure losses and pure steps."""
