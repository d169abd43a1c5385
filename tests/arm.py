"""What ARM builds and the host are compared on. `python -m tests.arm IN.npy OUT.npz` saves `outputs`."""

import platform
import sys

import numpy as np

from firmware_sim.export.host import HostRunner
from firmware_sim.export.stage import run_to_end
from firmware_sim.export.stages.baseline import baseline_stage
from streaming import Pipeline

# From the MIT-BIH Arrhythmia Database (PhysioNet): heavy noise, multiform ectopic beats, and flutter.
HARD_RECORDS = ("105", "203", "207")
MINUTES = 6


def first_minutes(data, record):
    """The first lead, in millivolts at 360 Hz."""
    import wfdb

    return wfdb.rdrecord(data / "mitdb" / record, channels=[0], sampto=MINUTES * 60 * 360).p_signal[:, 0]


def outputs(signal):
    """The default preset's beats and trace, and QVR alone, which compiles far sooner than a second preset."""
    pipeline = Pipeline(360)
    results = [pipeline.push(signal), pipeline.flush()]
    qvr = baseline_stage(360, corner_hz=0.4)
    return {
        "machine": platform.machine(),
        "beats": np.concatenate([result.beats for result in results]),
        "clean": np.concatenate([result.clean for result in results]),
        "qvr": run_to_end(HostRunner(qvr), qvr.feed(signal, len(signal)))[0],
    }


if __name__ == "__main__":
    np.savez(sys.argv[2], **outputs(np.load(sys.argv[1])))
