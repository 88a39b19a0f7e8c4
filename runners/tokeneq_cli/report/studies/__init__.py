"""The report of a sweep, a sample, a batch or a trace."""
