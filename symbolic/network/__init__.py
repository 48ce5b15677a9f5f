"""The derivation for any number of states. Each distinct formula is derived once, for all the states that share it."""
