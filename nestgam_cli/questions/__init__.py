"""Questions put to a fitted model: effects, contrasts and slopes, and the gradients behind them."""
