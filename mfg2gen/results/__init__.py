"""The results that users hold: plain data, with methods that draw it, store it, or solve again.

Pickles name these modules, so they stay where they are.
"""
