"""The game of finitely many players, as a Markov chain."""
