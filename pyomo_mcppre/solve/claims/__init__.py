"""What may be said of a point, on the model as written."""
