"""Formulas as plain data, and what can be read off them: where they jump or change fast, and what bounds them.

It needs NumPy alone, and knows nothing of games. A formula may have any inputs, by name.
"""
