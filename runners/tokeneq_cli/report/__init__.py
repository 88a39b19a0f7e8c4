"""HTML reports of solves, studies and traces: the findings in words, then the evidence."""
