"""Times `ecgstream view` on a day-long run, in a real browser, and reads the server's memory.

    python -m bench.review RUN [--hours 24]

RUN is a finished stored run, which is tiled to each length in a temporary folder. It needs Linux, playwright,
and chromium on the PATH.
"""

import argparse
import csv
import json
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from streaming.medians import MARKS

MOST_OPENING_S = 2.0
MOST_JUMP_S = 0.2
MOST_GROWTH_MIB = 4
JUMPS = 40
SAMPLE_COLUMNS = {"sample", "reported", "start", "end", *MARKS}
SECOND_COLUMNS = {"time_s", "reported_s", "start_s", "end_s"}

# Seconds from a key or a new address until the frame after the strips were drawn.
JUMP = """async ({ key, timeS }) => {
  const strips = document.getElementById("strips");
  const drawn = new Promise((done) => {
    const observer = new MutationObserver(() => strips.ariaBusy === "false" && done(observer.disconnect()));
    observer.observe(strips, { attributes: true });
  });
  const started = performance.now();
  if (key) document.dispatchEvent(new KeyboardEvent("keydown", { key }));
  else location.hash = timeS.toFixed(0);
  await drawn;
  await new Promise(requestAnimationFrame);
  return (performance.now() - started) / 1000;
}"""


def tile(run, folder, hours):
    """Writes the run over and over, and returns the new length in seconds."""
    summary = json.loads((run / "summary.json").read_text(encoding="utf-8"))
    length, fs = summary["samples"], summary["fs"]
    copies = max(1, round(hours * 3600 * fs / length))
    for name in ("raw.dat", "clean.dat", "raw.qrs"):  # the page only checks the size of the last
        with (folder / name).open("wb") as file:
            file.writelines([(run / name).read_bytes()] * copies)
    for name in ("raw.hea", "clean.hea"):
        (folder / name).write_text((run / name).read_text().replace(f" {length}", f" {copies * length}", 1))
    for path in run.glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            columns, *rows = csv.reader(file)
        with (folder / path.name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            for copy in range(copies):
                writer.writerows(shifted(columns, row, copy * length, fs) for row in rows)
    for name in {"samples", "duration_s", "beats", "analysed_beats"} & summary.keys():
        summary[name] *= copies
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    return summary["duration_s"]


def shifted(columns, row, samples, fs):
    for name, cell in zip(columns, row, strict=True):
        if cell and name in SAMPLE_COLUMNS:
            yield int(cell) + samples
        else:
            yield round(float(cell) + samples / fs, 5) if cell and name in SECOND_COLUMNS else cell


def measure(browser, folder, length_s):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    words = [sys.executable, "-m", "streaming", "view", folder]
    started_s = time.perf_counter()
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as server:
        try:
            page.goto(server.stderr.readline().split()[-1], wait_until="commit")
            page.wait_for_selector("#strips[aria-busy=false]")
            opening_s = time.perf_counter() - started_s
            jumps_s = list(jumps(page, length_s))
            status = Path(f"/proc/{server.pid}/status").read_text()
        finally:
            server.terminate()
    page.close()
    return opening_s, jumps_s, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def jumps(page, length_s):
    """To random times and to findings, half of them at the widest zoom."""
    chance = random.Random(0)
    for jump in range(JUMPS):
        if jump == JUMPS // 2:
            yield from (page.evaluate(JUMP, {"key": "-"}) for _ in range(3))
        yield page.evaluate(JUMP, {"timeS": chance.uniform(0.2, 0.7) * length_s})
        if page.is_enabled("#next"):
            yield page.evaluate(JUMP, {"key": chance.choice("np")})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("--hours", type=float, default=24)
    args = parser.parse_args()
    peaks_mib = []
    print("| Hours | Command to first strip | Median jump | Slowest jump | Peak resident memory |")
    print("|--:|--:|--:|--:|--:|")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        for hours in (args.hours / 12, args.hours):
            with tempfile.TemporaryDirectory() as folder:
                length_s = tile(args.run, Path(folder), hours)
                opening_s, jumps_s, peak_mib = measure(browser, folder, length_s)
            peaks_mib.append(peak_mib)
            jump = f"{1000 * statistics.median(jumps_s):.0f} ms | {1000 * max(jumps_s):.0f} ms"
            print(f"| {length_s / 3600:.0f} | {opening_s:.2f} s | {jump} | {peak_mib:.1f} MiB |")
    limits = {
        f"opens within {MOST_OPENING_S} s": opening_s <= MOST_OPENING_S,
        f"every jump takes under {MOST_JUMP_S} s": max(jumps_s) < MOST_JUMP_S,
        f"memory grows by at most {MOST_GROWTH_MIB} MiB": peaks_mib[1] - peaks_mib[0] <= MOST_GROWTH_MIB,
    }
    for limit, met in limits.items():
        print("met:" if met else "MISSED:", limit)
    return 0 if all(limits.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
