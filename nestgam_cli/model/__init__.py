"""From a spec and its tables to the engine's problem, and from a fitted model to predictions."""
