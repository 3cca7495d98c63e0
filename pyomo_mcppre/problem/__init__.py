"""The internal form of a model, and the arithmetic on it. Nothing here knows Pyomo components."""
