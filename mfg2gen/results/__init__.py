"""What a solver returns, and how it is measured, drawn and stored."""
