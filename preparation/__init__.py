"""The paper's two data sets, from their sources to the tables that the specs read."""
