"""`diagnose`: the common reasons why an equilibrium model does not solve, one to a file."""
