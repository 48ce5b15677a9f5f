"""The same schemes as an expert in each tool would write them, for Example I unless they say otherwise."""
