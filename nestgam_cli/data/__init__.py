"""Files to tables, expressions and time."""
