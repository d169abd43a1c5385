"""Finds two hearts in abdominal leads: `matcher` hears each, and `beat_selection` picks the fetal beats."""
