"""The characteristics of a game of two states, with its equilibria and its events."""
