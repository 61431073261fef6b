"""Tables of scores: the papers', the manual's, and comparisons between runs."""
