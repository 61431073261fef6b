"""The tables and pictures that go with each kind of scores."""
