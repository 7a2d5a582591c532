"""CSV files and workbooks as parts of a study."""
