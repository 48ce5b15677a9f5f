"""The schemes on the simplex, for games of a few states."""
