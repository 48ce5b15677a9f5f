"""Files, figures and tables, from plain data."""
