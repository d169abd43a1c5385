"""Reruns the papers' experiments: python -m bench.papers DATA_FOLDER

The folder holds PhysioNet's mitdb, nstdb, ludb and adfecgdb, each in a folder of that name.
"""

import argparse
from pathlib import Path

from bench.papers import fetal, hum, qvr, sbmm, tvd
from bench.papers.common import Figures

EXPERIMENTS = {
    "tvd": tvd.table,
    "p-waves": qvr.p_waves,
    "mixed-noise": qvr.mixed_noise,
    "segments": qvr.found_segments,
    "found-p-waves": qvr.found_p_waves,
    "sbmm": sbmm.motion_artefact,
    "windowing": qvr.windowing,
    "tvd-windowing": tvd.windowing,
    "hum": hum.table,
    "fetal": fetal.table,
    "tvd-speed": tvd.speed,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS)
    parser.add_argument("--plots", type=Path, metavar="DIR", help="also write before-and-after plots here")
    args = parser.parse_args()
    failed = []
    for name in args.only:
        print(f"\n## {EXPERIMENTS[name].__doc__}\n", flush=True)
        try:
            EXPERIMENTS[name](args.folder, Figures(args.plots))
        except FileNotFoundError as error:
            print(f"Not run: {error}")
            failed.append(name)
    if failed:
        parser.exit(1, f"{args.folder} lacks the records for: {', '.join(failed)}\n")


if __name__ == "__main__":
    main()
