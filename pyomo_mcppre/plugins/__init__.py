"""What Pyomo's factories hand out: options in, logs and results out."""
