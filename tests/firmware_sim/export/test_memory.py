"""The size of the exported state, which takes no compiling."""

import re

import pytest

from firmware_sim import ExportError, build_firmware
from firmware_sim.export.settings import ChainSettings
from firmware_sim.export.stages.pipeline import new_pipeline_stage
from streaming import Pipeline


def state_kib(preset, **parameters):
    return new_pipeline_stage(250, ChainSettings.checked(preset, "auto", parameters)).state.nbytes / 1024


@pytest.mark.parametrize(("preset", "most_kib"), [("diagnostic", 64), ("sbmm", 64), ("monitor", 16)])
def test_the_state_fits_its_budget(preset, most_kib):
    assert state_kib(preset) <= most_kib


def test_too_little_ram_is_refused_with_settings_that_do_fit():
    with pytest.raises(
        ExportError, match=r"^diagnostic at 250 Hz needs 5\d\.\d KiB of state, not 54\."
    ) as refusal:
        build_firmware("c", 250, ram_kib=54)
    offers = re.findall(r"--preset (\w+)(?: --set templates=(\d))? \(", str(refusal.value))
    assert offers[0] == ("diagnostic", "2") and ("monitor", "") in offers
    for preset, templates in offers:
        assert state_kib(preset, **({"templates": int(templates)} if templates else {})) <= 54


@pytest.mark.parametrize(
    ("target", "ram_kib", "advice"),
    [
        ("c", 10, "Only the detector"),
        ("cortex-m0plus", 4, "Nothing would fit"),
        ("c", float("nan"), "above 0"),
    ],
)
def test_where_no_chain_fits_it_says_so(target, ram_kib, advice):
    with pytest.raises(ExportError, match=advice):
        build_firmware(target, 250, ram_kib=ram_kib)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"preset": "tvd"}, "no firmware"), ({"beat_lead": None}, "own beats"), ({"firmware": "no"}, "True or")],
)
def test_the_host_refuses_what_no_firmware_does(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Pipeline(250, **{"firmware": True, **settings})
