"""One model for any human skeleton: a branching network on the 15 joints of `BODY`."""
