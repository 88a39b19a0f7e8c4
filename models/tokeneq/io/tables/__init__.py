"""Any file to a table of cells, and back: encodings, headers, numbers, names and limits."""
