"""A compiled model with values for its parameters: what every method starts from."""
