"""High- and low-frequency losses: transfer functions, and the fits that find them."""
