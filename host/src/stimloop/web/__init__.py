"""The page, and the server by which any browser reaches a board through this PC."""
