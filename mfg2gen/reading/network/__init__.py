"""The same for any number of states, read off the loops of a program for all their members at once."""
