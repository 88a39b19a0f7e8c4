"""One HTML page of findings, for a result, a comparison, a study or a trace."""
