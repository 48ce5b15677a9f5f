"""The equations of a game of more than two states, as the user sees them."""
