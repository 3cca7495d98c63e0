"""Agents: their optimality conditions as pairs, and the test of their best responses."""
