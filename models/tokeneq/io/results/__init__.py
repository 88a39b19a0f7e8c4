"""Writing and verifying results."""
