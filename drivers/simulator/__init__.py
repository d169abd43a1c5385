"""Simulated boards: the far end of the wire, on a pseudo-terminal or inside the process."""
