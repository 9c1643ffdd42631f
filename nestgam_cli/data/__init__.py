"""What a model reads of its tables: expressions, time, and the history that it remembers."""
