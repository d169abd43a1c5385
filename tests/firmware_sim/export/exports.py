"""Exports that several tests share, and the tools that they are built with."""

import functools
import shutil
import subprocess

import pytest

from firmware_sim import build_firmware

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic"]


@functools.cache
def built(target, fs=250, preset="diagnostic"):
    return build_firmware(target, fs, preset=preset)


def require(program):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")


def tool(command, folder):
    require(command[0])
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)


def quietly(command, folder):
    """Runs a tool that must succeed, and have nothing to complain of."""
    done = tool(command, folder)
    assert (done.returncode, done.stderr[:2000]) == (0, "")
    return done.stdout
