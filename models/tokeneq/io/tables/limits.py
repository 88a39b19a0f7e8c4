"""Sizes past which a file is refused. They lie well above real use, and stop a runaway early."""

MOST_TEXT_BYTES = 1 << 30  # of a CSV, TSV or Stata file, after decompression
MOST_WORKBOOK_BYTES = 1 << 29  # of a workbook, after decompression
MOST_PARQUET_BYTES = 1 << 33
MOST_ZIPPED_BYTES = 1 << 30  # of the tables read from a zipped folder, after decompression
MOST_ZIPPED_FILES = 10_000
MOST_ROWS = 30_000_000  # of a text table
MOST_COLUMNS = 100_000
MOST_CELLS = 500_000_000  # of any table, and of the economy that a long table describes
MOST_WORKBOOK_CELLS = 20_000_000
MOST_FAULTS_PER_TABLE = 50
