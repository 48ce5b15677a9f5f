"""Formulas as plain data, and what can be read off them: where they jump or change fast, and what bounds them.

It needs NumPy alone. Each input of a formula has a role: see inputs.py.
"""
