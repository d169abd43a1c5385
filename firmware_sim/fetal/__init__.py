"""Finds two hearts in abdominal leads: `matcher` hears one of them, and `rhythm` decides the fetal beats."""
