"""A game of any number of states as a program: loops over tables, which are emitted, run and analysed."""
