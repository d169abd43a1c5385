"""The printable report of a stored run."""
