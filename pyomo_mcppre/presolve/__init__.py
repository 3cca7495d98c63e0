"""The presolver: `rules` edit a `workspace` on the evidence of `analysis`; `stack` undoes them."""
