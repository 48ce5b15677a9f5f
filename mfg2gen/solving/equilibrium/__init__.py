"""The equilibria of a game of any number of states, as a boundary-value problem in time."""
