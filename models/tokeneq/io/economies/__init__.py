"""Tables to an economy, and back."""
