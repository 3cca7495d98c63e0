"""Solving a `Problem` as a sequence of NLPs."""
