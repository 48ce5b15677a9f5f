"""The five schemes on a grid over a line, and what is read off their fields."""
