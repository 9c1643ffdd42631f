"""Forecasts that follow the data: a Kalman filter on the weights of the fitted effects, and a moving scale."""
