"""Datasets, model features and training windows."""
