"""Games of any number of states: their paths, as one boundary-value problem in time."""
