"""NLPEC's options, and the ways in which it writes a pair as smooth rows."""
