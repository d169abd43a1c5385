from streaming.profiler.system import describe_system

CPU = "sys/devices/system/cpu"


def tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_a_hot_raspberry_pi(tmp_path):
    files = {
        "proc/device-tree/model": "Raspberry Pi 4 Model B Rev 1.4\0",
        "proc/cpuinfo": "processor\t: 0\nBogoMIPS\t: 108.00\nCPU part\t: 0xd08\n",
        f"{CPU}/cpu0/cpufreq/scaling_governor": "ondemand\n",
        f"{CPU}/cpu0/cpufreq/scaling_cur_freq": "1000000\n",
        f"{CPU}/cpu0/cpufreq/cpuinfo_max_freq": "1800000\n",
        "sys/class/thermal/thermal_zone0/temp": "82750\n",
        "sys/devices/platform/soc/soc:firmware/get_throttled": "50004\n",
    }
    expected = {
        "model": "Raspberry Pi 4 Model B Rev 1.4",
        "emulated": False,
        "governor": "ondemand",
        "clock_mhz": 1000,
        "max_clock_mhz": 1800,
        "temperature_c": 82.75,
        "throttling": ["under-voltage since boot", "throttled now"],
    }
    assert describe_system(tree(tmp_path, files), "aarch64").items() >= expected.items()


def test_arm_code_on_a_pc_s_kernel_is_emulated(tmp_path):
    root = tree(tmp_path, {f"{CPU}/modalias": "cpu:type:x86,ven0002fam001Amod0002:feature:,0000\n"})
    assert describe_system(root, "aarch64")["emulated"]
    assert not describe_system(root, "x86_64")["emulated"]


def test_what_the_system_does_not_tell_is_unknown(tmp_path):
    system = describe_system(tree(tmp_path, {"sys/class/thermal/thermal_zone0/temp": "N/A"}))
    assert {system[key] for key in ("model", "governor", "clock_mhz", "temperature_c", "throttling")} == {
        None
    }
