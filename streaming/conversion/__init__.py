"""Writing a recording, or a stored run, as CSV, EDF+ or WFDB."""
