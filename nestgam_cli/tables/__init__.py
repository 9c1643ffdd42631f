"""Files and frames to columns of numbers, text and times; and tables to files."""
