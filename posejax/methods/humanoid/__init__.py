"""One model for any human skeleton: a multi-hypothesis network on the 15 joints of `BODY`."""
