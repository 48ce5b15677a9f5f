"""A game's formulas at given parameters: their features, and whether they meet the assumptions. It needs no SymPy."""
