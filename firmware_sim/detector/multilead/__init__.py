"""Beats from several leads together. Each lead has a detector of its own, and they vote on each beat."""
