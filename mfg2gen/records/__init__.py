"""What passes between the stages, and results as plain data."""
