"""The cache of compiled kernels, in processes of their own and on a copy of the package."""

import os
import shutil
import subprocess
import sys

import numba
import pytest

from firmware_sim.core.cache import PACKAGE
from firmware_sim.core.numba_patches import CHECKED_VERSIONS
from firmware_sim.core.second_core import usable_cores

CALLEE = "from firmware_sim.core.jit import step\n\n@step\ndef more(x):\n    return x + {}\n"
CALLER = """
from firmware_sim.callee import more
from firmware_sim.core.jit import kernel

@kernel
def call(x):
    return more(x)
"""
PROGRAM = """
from firmware_sim.caller import call
from firmware_sim.core.jit import on_first_compile

with on_first_compile(lambda: print("compiling")):
    print(call(1))
"""
PAIR = (
    CALLER
    + """
def twice_more(x):
    return more(more(x))

other = kernel(twice_more)
"""
)
TOGETHER = """
from firmware_sim.caller import call, other
from firmware_sim.core.linking import Call
from firmware_sim.core.second_core import compile_together

compile_together([Call.like(call, 1), Call.like(other, 1)])
print(call(1), other(1), len(call.stats.cache_hits), len(other.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "site" / "firmware_sim"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "callee.py").write_text(CALLEE.format(1))
    (copy / "caller.py").write_text(CALLER)
    return copy


def run(package, cache, program=PROGRAM, **more):
    environment = {**os.environ, "ECGSTREAM_CACHE_DIR": str(cache), **more}
    command = [sys.executable, "-B", "-c", program]
    done = subprocess.run(
        command, cwd=package.parent, env=environment, capture_output=True, text=True, check=True
    )
    return done.stdout.split()


def test_a_second_run_loads_and_a_change_to_a_callee_compiles_again(package, tmp_path):
    installed = sorted(package.rglob("*"))
    assert run(package, tmp_path / "cache") == ["compiling", "2"]
    assert run(package, tmp_path / "cache") == ["2"]
    (package / "callee.py").write_text(CALLEE.format(100))
    assert run(package, tmp_path / "cache") == ["compiling", "101"]
    assert sorted(package.rglob("*")) == installed  # so a read-only install will do


@pytest.mark.skipif(not numba.__version__.startswith(CHECKED_VERSIONS), reason="this numba loads its own way")
def test_a_cached_kernel_loads_without_the_compiler_and_a_new_one_still_compiles(package, tmp_path):
    program = PROGRAM + "import sys; print('numba.np.linalg' in sys.modules)\n"
    assert run(package, tmp_path / "cache", program) == ["compiling", "2", "True"]
    assert run(package, tmp_path / "cache", program + "print(call(0.5))") == ["2", "False", "1.5"]


def test_a_cache_folder_that_cannot_be_made_gives_way_to_the_next(package, tmp_path):
    (tmp_path / "file").touch()
    system = dict.fromkeys(["XDG_CACHE_HOME", "LOCALAPPDATA"], str(tmp_path / "system"))
    assert run(package, tmp_path / "file" / "cache", **system) == ["compiling", "2"]
    assert list((tmp_path / "system").rglob("*.nbc"))


def test_a_damaged_cache_heals(package, tmp_path):
    run(package, tmp_path / "cache")
    for pattern, damage in (
        ("*.nb?", lambda data: b""),
        ("*.nbc", lambda data: data[:500] + bytes(500) + data[1000:]),  # pickle would not notice
        ("*.nb?", lambda data: data[: len(data) // 2]),
    ):
        for path in (tmp_path / "cache").rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert run(package, tmp_path / "cache") == ["compiling", "2"]
    assert run(package, tmp_path / "cache") == ["2"]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_kernel_runs_uncached_if_the_disk_is_full(package, tmp_path):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run(package, tmp_path / "cache", no_room + PROGRAM) == ["compiling", "2"]
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


@pytest.mark.skipif(usable_cores() < 2, reason="needs a second core")
def test_a_second_process_compiles_the_second_kernel(package, tmp_path):
    (package / "caller.py").write_text(PAIR)
    assert run(package, tmp_path / "cache", TOGETHER) == ["2", "3", "0", "1"]


@pytest.mark.parametrize(
    "trouble",
    ["sys.executable = '/nowhere/python'", "sys.frozen = True", "os.environ['PYTHONHASHSEED'] = '?'"],
)
def test_without_a_second_process_all_is_compiled_here(package, tmp_path, trouble):
    (package / "caller.py").write_text(PAIR)
    assert run(package, tmp_path / "cache", f"import os, sys; {trouble}" + TOGETHER) == ["2", "3", "0", "0"]
