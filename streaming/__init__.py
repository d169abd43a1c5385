"""The engine: blocks of samples go in, a clean trace and beats come out."""

from typing import TYPE_CHECKING

from drivers.lazy import lazy_names

if TYPE_CHECKING:
    from firmware_sim.core.events import SignalState
    from streaming import measures
    from streaming.analysis import Analysis, analyse
    from streaming.conversion.convert import Conversion, convert
    from streaming.detection import detect_beats
    from streaming.outputs.interface import Output
    from streaming.outputs.jsonl import JsonLines
    from streaming.outputs.lsl_outlet import LslOutlet
    from streaming.outputs.recorder import Recorder
    from streaming.outputs.report.pdf import write_report
    from streaming.outputs.view.server import LiveView
    from streaming.pipeline import Pipeline, Result, clean
    from streaming.profiler.device import profile_device
    from streaming.profiler.emulated import profile_target
    from streaming.profiler.host import profile
    from streaming.run import run_stream
    from streaming.waves import FoundPWave, PWave, PWaves, p_wave_variability, smooth_wave

__all__ = [
    "Analysis",
    "Conversion",
    "FoundPWave",
    "JsonLines",
    "LiveView",
    "LslOutlet",
    "Output",
    "PWave",
    "PWaves",
    "Pipeline",
    "Recorder",
    "Result",
    "SignalState",
    "analyse",
    "clean",
    "convert",
    "detect_beats",
    "measures",
    "p_wave_variability",
    "profile",
    "profile_device",
    "profile_target",
    "run_stream",
    "smooth_wave",
    "write_report",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "firmware_sim.core.events": ["SignalState"],
        "streaming.analysis": ["Analysis", "analyse"],
        "streaming.conversion.convert": ["Conversion", "convert"],
        "streaming.detection": ["detect_beats"],
        "streaming.measures": ["measures"],
        "streaming.outputs.interface": ["Output"],
        "streaming.outputs.jsonl": ["JsonLines"],
        "streaming.outputs.lsl_outlet": ["LslOutlet"],
        "streaming.outputs.recorder": ["Recorder"],
        "streaming.outputs.report.pdf": ["write_report"],
        "streaming.outputs.view.server": ["LiveView"],
        "streaming.pipeline": ["Pipeline", "Result", "clean"],
        "streaming.profiler.device": ["profile_device"],
        "streaming.profiler.emulated": ["profile_target"],
        "streaming.profiler.host": ["profile"],
        "streaming.run": ["run_stream"],
        "streaming.waves": ["FoundPWave", "PWave", "PWaves", "p_wave_variability", "smooth_wave"],
    },
)
