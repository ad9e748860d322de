"""Many points at once: from a matrix of points to one result for each row."""
