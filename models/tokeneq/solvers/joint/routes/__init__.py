"""Finding and driving Ipopt."""
