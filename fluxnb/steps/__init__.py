"""The high-level steps, one to a notebook cell, and the machinery under them."""
