"""Solutions on a grid over the shares, by any formulation."""
