"""Finds the P wave, the QRS and the T wave of each beat."""
