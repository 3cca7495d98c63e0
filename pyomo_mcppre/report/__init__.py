"""Looking at models and their solutions: checks, comparisons of strategies, and pictures."""
