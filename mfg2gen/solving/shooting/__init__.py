"""Characteristics from given final shares, and those of them that pass through given points."""
