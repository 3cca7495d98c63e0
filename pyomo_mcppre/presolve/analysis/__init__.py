"""What rules ask about a workspace: activities, bounds, pivots, parallel rows, small blocks."""
