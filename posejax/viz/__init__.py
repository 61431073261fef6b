"""Tables, plots, animations and HTML pages."""
