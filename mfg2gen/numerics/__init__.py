"""Iterations that know nothing of games: three methods for equations, and two ways to follow their solutions."""
