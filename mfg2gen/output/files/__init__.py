"""Datasets and files, which all come from one schema."""
