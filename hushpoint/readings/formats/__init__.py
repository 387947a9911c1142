"""Files that are no text table as they stand: compressed ones, workbooks, Parquet and JSON documents."""
