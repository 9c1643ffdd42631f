"""Running a fitted model from day to day: taking in new rows, and simulating those to come."""
