"""The forms in which methods take a problem."""
