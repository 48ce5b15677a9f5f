"""Characteristics: equilibria, events, and exploitability."""
