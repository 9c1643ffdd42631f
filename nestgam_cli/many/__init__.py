"""Many fits of one spec: a model per group, or per origin of a backtest."""
