"""The papers' tables, and comparisons between runs."""
