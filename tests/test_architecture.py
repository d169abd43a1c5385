"""Which package may import what, read from the source."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

MAY_IMPORT = {
    "firmware_sim/core": {"firmware_sim", "numpy", "numba", "llvmlite"},
    "firmware_sim/export": {"firmware_sim", "numpy", "numba", "llvmlite", "elftools", "unicorn"},
    "firmware_sim": {"firmware_sim", "numpy", "numba"},
    "drivers": {"drivers", "numpy", "serial", "wfdb", "edfio", "pandas", "scipy", "bleak"},
    "streaming": {
        "streaming",
        "drivers",
        "firmware_sim",
        "numpy",
        "numba",
        "wfdb",
        "rich",
        "aiohttp",
        "matplotlib",
    },
}
# The folders of firmware_sim. Each imports only from itself and from those before it.
LAYERS = [
    "core",
    "filters",
    "mains",
    "detector",
    "morphology",
    "analysis",
    "chain",
    "fetal",
    "presets",
    "export",
]
COMPILERS = {"kernel", "step", "inline", "vector_step"}
HEAVY = {
    "wfdb",
    "edfio",
    "pandas",
    "scipy",
    "rich",
    "aiohttp",
    "matplotlib",
    "unicorn",
    "bleak",
    "pylsl",
    "soundfile",
    "python_calamine",
    "h5py",
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import"
            yield node.module


def sources(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    return [(path.relative_to(ROOT).as_posix(), set(imports_of(path))) for path in paths]


def functions_of(name):
    for node in ast.walk(ast.parse((ROOT / name).read_text(encoding="utf-8"))):
        if isinstance(node, ast.FunctionDef):
            yield node, {ast.unparse(line) for line in node.decorator_list}


@pytest.mark.parametrize("package", ["firmware_sim", "drivers", "streaming"])
def test_a_package_imports_only_what_it_may(package):
    for name, modules in sources(package):
        allowed = next(allowed for folder, allowed in MAY_IMPORT.items() if name.startswith(f"{folder}/"))
        foreign = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - allowed
        assert not foreign, name


def test_a_layer_of_the_firmware_imports_only_from_those_below_it():
    for name, modules in sources("firmware_sim"):
        if name != "firmware_sim/__init__.py":
            layer = name.split("/")[1]
            assert layer in LAYERS, f"{name} belongs in one of {LAYERS}"
            allowed = tuple(f"firmware_sim.{below}." for below in LAYERS[: LAYERS.index(layer) + 1])
            ours = {module for module in modules if module.startswith("firmware_sim")}
            assert not {module for module in ours if not f"{module}.".startswith(allowed)}, name


def test_no_kernel_takes_an_untyped_argument():
    for name, _ in sources("firmware_sim"):
        for function, decorators in functions_of(name):
            if decorators & COMPILERS:
                types = " ".join(ast.unparse(argument.annotation) for argument in function.args.args)
                assert not re.search(r"\b(Any|Record|Records|Buffer)\b", types), f"{name}: {function.name}"


def test_nothing_leans_on_the_command_line():
    for name, modules in sources("streaming"):
        if not name.startswith("streaming/cli/") and name != "streaming/__main__.py":
            assert not any(module.startswith("streaming.cli") for module in modules), name


def test_all_compiled_code_lies_where_the_cache_key_sees_it():
    for name, _ in sources("streaming") + sources("drivers"):
        for _, decorators in functions_of(name):
            assert not {line for line in decorators if "jit" in line or line in COMPILERS}, name


def loaded_by(code):
    listing = f"{code}\nimport sys; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", listing], cwd=ROOT, capture_output=True, text=True, check=True
    )
    return {name.partition(".")[0] for name in done.stdout.split()}


def test_importing_the_packages_loads_no_library():
    assert not loaded_by("import drivers, firmware_sim, streaming") & (HEAVY | {"numpy", "numba", "serial"})


def test_reading_a_board_into_a_stored_run_loads_only_the_core():
    loaded = loaded_by("from drivers import open_board; from streaming import Pipeline, Recorder, run_stream")
    assert "numba" in loaded
    assert not loaded & (HEAVY - {"scipy"})  # numba asks SciPy for its version, where there is one
