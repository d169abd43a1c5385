"""The recordings on which ARM builds are compared with the host."""

import wfdb

# From the MIT-BIH Arrhythmia Database (PhysioNet): heavy noise, multiform ectopic beats, and flutter.
HARD_RECORDS = ("105", "203", "207")
MINUTES = 10


def first_minutes(data, record):
    """The first lead, in millivolts at 360 Hz."""
    return wfdb.rdrecord(data / "mitdb" / record, channels=[0], sampto=MINUTES * 60 * 360).p_signal[:, 0]
