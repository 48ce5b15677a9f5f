"""What every layer may use: doubts, checked input, files, the machine's resources, and progress."""
