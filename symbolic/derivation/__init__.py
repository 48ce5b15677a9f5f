"""The derivation of a model. Each distinct formula is derived once, for all the states that share it."""
