"""Stationary equilibria, their branches along a parameter, and the paths that tend to them."""
