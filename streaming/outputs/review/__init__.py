"""The review page: any moment of a stored run, read from its files as it is asked for."""
