"""Accuracy, speed and soak measurements beside the peers. Not installed."""
