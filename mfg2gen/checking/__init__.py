"""`mfg2gen check`: showing that a model was derived and compiled right."""
