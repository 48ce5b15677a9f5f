"""What every layer may use: warnings, checked input, files, the machine's resources, and progress."""
