"""Parameter studies: one build, many solves, on any executor."""
