"""Times `ecgstream view` on a day-long run, in a real browser, and reads the server's memory.

    python -m bench.review RUN [--hours 24]

RUN is a finished stored run, which is tiled to each length in a temporary folder. It needs Linux, playwright,
and chromium on the PATH. Beside each time stands the processor time of the server and all the browser's
processes together, which a busy machine disturbs less.
"""

import argparse
import csv
import json
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from streaming.medians import MARKS

MOST_OPENING_S = 2.0
MOST_JUMP_S = 0.2
MOST_GROWTH_MIB = 4
JUMPS = 40
SETTLING_MS = 3000  # for the browser to finish starting
SAMPLE_COLUMNS = {"sample", "reported", "start", "end", *MARKS}
SECOND_COLUMNS = {"time_s", "reported_s", "start_s", "end_s"}

OPENED = """async () => {
  while (!document.querySelector("#strips[aria-busy=false]")) await new Promise((go) => setTimeout(go, 10));
  await new Promise(requestAnimationFrame);
}"""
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


def processor_s(server, devtools):
    ticks = Path(f"/proc/{server.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    browser = devtools.send("SystemInfo.getProcessInfo")["processInfo"]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(process["cpuTime"] for process in browser)


def measure(browser, folder, length_s):
    """The opening and each jump, as (seconds, processor seconds), and the server's peak memory."""
    page, devtools = (
        browser.new_page(viewport={"width": 1440, "height": 900}),
        browser.new_browser_cdp_session(),
    )
    page.wait_for_timeout(SETTLING_MS)
    words = [sys.executable, "-m", "streaming", "view", folder]
    started_s = time.perf_counter()
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as server:
        try:
            used_s = [processor_s(server, devtools)]
            page.goto(server.stderr.readline().split()[-1], wait_until="commit")
            page.evaluate(OPENED)
            times_s = [time.perf_counter() - started_s]
            used_s.append(processor_s(server, devtools))
            for jump in jumps(length_s, page.evaluate("!document.getElementById('next').disabled")):
                times_s.append(page.evaluate(JUMP, jump))
                used_s.append(processor_s(server, devtools))
            status = Path(f"/proc/{server.pid}/status").read_text()
        finally:
            server.terminate()
    page.close()
    opening, *moves = np.column_stack([times_s, np.diff(used_s)])
    return opening, np.array(moves), int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def jumps(length_s, has_findings):
    """To random times and to findings, half of them at the widest zoom."""
    chance = random.Random(0)
    for jump in range(JUMPS):
        if jump == JUMPS // 2:
            yield from [{"key": "-"}] * 3
        yield {"timeS": chance.uniform(0.2, 0.7) * length_s}
        if has_findings:
            yield {"key": chance.choice("np")}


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
                opening, moves, peak_mib = measure(browser, folder, length_s)
            peaks_mib.append(peak_mib)
            pairs = opening, np.median(moves, axis=0), moves.max(axis=0)
            times = " | ".join(f"{wall_s:.3f} s ({used_s:.2f} s)" for wall_s, used_s in pairs)
            print(f"| {length_s / 3600:.0f} | {times} | {peak_mib:.1f} MiB |")
    print(f"Load average: {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores")
    limits = {
        f"opens within {MOST_OPENING_S} s": opening[0] <= MOST_OPENING_S,
        f"every jump takes under {MOST_JUMP_S} s": moves[:, 0].max() < MOST_JUMP_S,
        f"memory grows by at most {MOST_GROWTH_MIB} MiB": peaks_mib[1] - peaks_mib[0] <= MOST_GROWTH_MIB,
    }
    for limit, met in limits.items():
        print("met:" if met else "MISSED:", limit)
    return 0 if all(limits.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
