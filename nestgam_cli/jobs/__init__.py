"""One whole job a file: what a command does between its arguments and its output."""
