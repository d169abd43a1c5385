"""What a power cut can leave of a run still replays, and gets a report."""

import os
import random
import shutil
import stat
import threading
from pathlib import Path

import numpy as np
import pytest

from drivers.source import UNCALIBRATED, Block, Channel
from streaming.cli import main
from streaming.outputs.recorder import Recorder, folder, run_files
from streaming.outputs.report.pdf import write_report
from streaming.outputs.report.stored import open_run
from streaming.run import run_stream
from tests.drivers.files.reading import read
from tests.streaming.outputs.runs import FS, Fed, Scripted, ecg, in_blocks, running, wait_until

BOARD = {
    "channels": (Channel("count", UNCALIBRATED), Channel("A0", UNCALIBRATED)),
    "leads": (1,),
    "live": True,
}


def board_samples(duration_s):
    """A counter and an ECG, with a gap. Half way, a value with decimals makes the record take a new scale."""
    counts = (512 + 200 * ecg(duration_s)[:, 0]).round()
    samples = np.column_stack([np.arange(len(counts)), counts])
    samples[3 * FS : 4 * FS] = np.nan
    samples[len(samples) // 2, 1] += 0.25
    return samples


class Disk:
    """Watches a folder. It knows what has been synced, and so what a power cut now could leave."""

    def __init__(self, path):
        self.path, self.arrived, self.moments = path, 0, []
        self._files, self._synced, self._synced_names = {}, {}, {}

    def fsync(self, descriptor):
        self.note()
        status = os.fstat(descriptor)
        if not stat.S_ISDIR(status.st_mode):
            self._synced[status.st_ino] = self._content(status.st_ino)
        elif status.st_ino == self.path.stat().st_ino:
            self._synced_names = self._names()

    def note(self):
        names = self._names()
        contents = {inode: self._content(inode) for inode in {*names.values(), *self._synced_names.values()}}
        if self.arrived:
            self.moments.append((self.arrived, self._synced_names, names, dict(self._synced), contents))

    def close(self):
        for descriptor in self._files.values():
            os.close(descriptor)

    def _names(self):
        names = {path.name: path.stat().st_ino for path in self.path.iterdir()}
        for name, inode in names.items():
            if inode not in self._files:  # held open, so that no later file gets its number
                self._files[inode] = os.open(self.path / name, os.O_RDONLY)
        return names

    def _content(self, inode):
        return os.pread(self._files[inode], 1 << 24, 0)


def cut_power(moment, chance):
    """Each name and each file's content is the synced one, the latest, or something between."""
    _, synced_names, names, synced, latest = moment
    files = {}
    for name in sorted({*names, *synced_names}):
        if inode := chance.choice([synced_names, names]).get(name):
            old, new = synced.get(inode, b""), latest[inode]
            cut = chance.randint(min(len(old), len(new)), len(new))
            some_sectors = new[: cut // 512 * 512] if cut // 512 * 512 > len(old) else old
            size_first = some_sectors.ljust(len(new), b"\0")
            files[name] = chance.choice([old, new, new[:cut], new[: len(old)], size_first])
    return files


def backlog_on_the_signals_clock(disk, backlogs):
    class Backlog:
        """In place of a thread: it handles its items once they have gathered for long enough."""

        failure = None

        def __init__(self, handle, capacity, gather_s):
            self._handle, self._gather, self._items = handle, gather_s * FS, []
            backlogs.append(self)

        def wait_for_room(self):
            return True

        def put(self, item, size):
            if not self._items:
                self._due = disk.arrived + self._gather
            self._items.append(item)

        def tick(self):
            if self._items and disk.arrived >= self._due:
                self.close()

        def close(self):
            items, self._items = self._items, []
            self._handle(items)

    return Backlog


@pytest.mark.skipif(
    os.name != "posix", reason="the model of the disk holds files open while they are renamed"
)
def test_200_power_cuts_each_leave_all_but_the_last_five_seconds(tmp_path, monkeypatch):
    samples, disk, backlogs, moments = board_samples(30), Disk(tmp_path / "run"), [], []

    def arriving():
        for block in in_blocks(samples, FS // 10):
            disk.arrived += len(block.samples)
            yield block
            for backlog in backlogs:
                backlog.tick()
            disk.note()
        moments.extend(disk.moments)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", disk.fsync)
        patch.setattr(folder, "monotonic", lambda: disk.arrived / FS)
        for module in (folder, run_files):
            patch.setattr(module, "Backlog", backlog_on_the_signals_clock(disk, backlogs))
        run_stream(Scripted(arriving(), **BOARD), Recorder(disk.path))
    disk.close()

    chance = random.Random(1)
    rescaling = [moment for moment in moments if "raw_2.dat" in moment[2]]
    assert len(rescaling) > 5
    for number, moment in enumerate(chance.sample(moments, 200 - len(rescaling)) + rescaling):
        files = cut_power(moment, chance)
        if number % 2:  # a cheap memory card loses even what it said that it had
            victim = chance.choice([name for name in files if not name.startswith("raw") or "hea" in name])
            files[victim] = files[victim][: chance.choice([0, chance.randint(0, len(files[victim]))])]
        (left := tmp_path / str(number)).mkdir()
        for name, content in files.items():
            (left / name).write_bytes(content)

        replayed, arrived = read(left), moment[0]
        stored = replayed.samples if np.isfinite(replayed.samples).any() else samples[:0]
        assert (replayed.error, replayed.info.leads) == (None, (1,)), number
        assert arrived - 5 * FS <= len(stored) <= arrived, number
        np.testing.assert_array_equal(stored, samples[: len(stored)])
        run = open_run(left)
        np.testing.assert_array_equal(run.raw.read(0, len(stored)), stored[:, 1])
        assert run.warnings and any("Warning" in note for note in replayed.info.notes)
        if number % 100 == 1:
            assert write_report(left).read_bytes().startswith(b"%PDF")


def test_samples_are_synced_with_no_more_to_come_and_not_by_the_run_loop(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync

    def note(descriptor):
        if os.path.samestat(os.fstat(descriptor), (tmp_path / "raw.dat").stat()):
            synced.append((os.fstat(descriptor).st_size, threading.current_thread().name))
        fsync(descriptor)

    monkeypatch.setattr(run_files, "SYNC_EVERY_S", 0.1)
    with running(source := Fed(), Recorder(tmp_path)):
        monkeypatch.setattr(os, "fsync", note)
        source.feed([Block(ecg(2))])
        wait_until(lambda: (4 * 2 * FS, "ecgstream output") in synced)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    run_stream(Scripted([Block(board_samples(12))], **BOARD), Recorder(path))
    return path


def test_a_whole_run_gets_no_warning(whole):
    assert (open_run(whole).warnings, read(whole).info.notes) == ([], ())


@pytest.mark.parametrize("share", [None, 0, 0.1, 0.5])
@pytest.mark.parametrize("name", [name for name in folder.RUN_FILES if name != "raw.hea.bak"])
def test_any_file_may_be_missing_empty_or_short_and_is_named(whole, tmp_path, name, share):
    path = shutil.copytree(whole, tmp_path / "run") / name
    content = path.read_bytes()
    path.unlink()
    if share is not None:
        path.write_bytes(content[: int(share * len(content))])
    elif name == "raw.dat":
        with pytest.raises(ValueError, match=r"raw\.dat is missing"):
            open_run(path.parent)
        return
    replayed, run = read(path.parent), open_run(path.parent)
    kept = int((share if name == "raw.dat" else 1) * 12 * FS)
    np.testing.assert_array_equal(replayed.samples, board_samples(12)[:kept])
    assert (replayed.info.leads, run.lead_name, run.length) == ((1,), "A0", 12 * FS)
    assert Path(name).stem in "".join(run.warnings)
    assert Path(name).stem in "".join(replayed.info.notes)


def test_the_commands_need_only_the_raw_signal_and_one_header(whole, tmp_path, capsys):
    left = shutil.copytree(whole, tmp_path / "run")
    for name in set(folder.RUN_FILES) - {"raw.dat", "raw.hea.bak"}:
        (left / name).write_bytes(b"")
    for words in (["report"], ["replay", "--speed", "max"]):
        assert main([*words, str(left)]) == 0
        assert "Warning: damaged or incomplete: beats.csv, clean.hea" in (told := capsys.readouterr().err)
    assert "Heart rate 7" in told
