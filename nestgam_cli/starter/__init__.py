"""A first spec from a table, for `nestgam init`."""
