"""Prints the project's dependencies, and then the arguments, as a requirements file for pip."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
print(*project["dependencies"], *sys.argv[1:], sep="\n")
