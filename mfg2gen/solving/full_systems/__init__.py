"""The full systems for U, Ψ, Θ and V at any points of ℝᵈ."""
