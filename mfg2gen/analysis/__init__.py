"""What the formulas of a game show at given parameters: assumptions, structure, dates and poles. It needs no SymPy."""
