"""Our own primal-dual interior-point method for NLPs."""
