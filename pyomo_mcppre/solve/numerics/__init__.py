"""Matrices, derivatives and the algorithms that methods are built from."""
