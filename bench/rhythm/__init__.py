"""Scores the labels and the episodes, and trains the networks behind them."""
