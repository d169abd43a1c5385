"""Words and figures that the terminal, the page and the report have in common."""

# For each signal state: what to call it, and what to do about it.
STATES = {
    "starting": ("Starting", ""),
    "good": ("Good signal", ""),
    "noisy": ("Noisy", "Keep still, relax, and press the electrodes on firmly."),
    "clipping": ("Clipping", "Check the reference electrode, and move away from mains leads."),
    "flat": ("Flat", "Check that the electrodes are on the skin and the cable is plugged in."),
    "lead_off": ("Lead off", "An electrode has come loose: put it back on."),
    "missing": ("No samples", "Check the cable or the radio link."),
}

# What to call each kind of episode.
EPISODES = {
    "irregular_rhythm": "Irregular rhythm",
    "pause": "Pause",
    "bradycardia": "Slow rate",
    "tachycardia": "Fast rate",
    "ventricular_run": "Ventricular run",
    "bigeminy": "Bigeminy",
}

COMPILER_THREAD = "ecgstream compiler"
COMPILING = "Compiling the kernels for this computer. This happens once; a PC needs 10 to 20 seconds."
AWAITING_COMPILER = "The clean trace and the beats will catch up once the kernels are compiled."

LABELS = {"N": "normal", "S": "supraventricular", "V": "ventricular", "Q": "cannot tell"}
BAD_KINDS = {
    **{kind: STATES[kind][0] for kind in ("noisy", "clipping", "flat", "lead_off")},
    "gap": "Samples lost",
}

FULL_SHAPE_FS = 100
COARSE_NOTE = (
    f"Below {FULL_SHAPE_FS} Hz the shape of the waves is coarse:"
    " rely on the beats and the heart rate, not on heights and widths."
)


def is_coarse(fs: float) -> bool:
    return round(fs) < FULL_SHAPE_FS  # a 100 Hz board may be measured at 99.98


def printable(text: str) -> str:
    """One line with no control characters, so that a name from a file cannot drive a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def clock(time_s: float, decimals: int = 0) -> str:
    """Time into the run, as 3:07 or 1:03:07."""
    whole, fraction = divmod(int(round(time_s * 10**decimals, 6)), 10**decimals)
    hours, minutes, seconds = whole // 3600, whole // 60 % 60, whole % 60
    text = f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"
    return f"{text}.{fraction:0{decimals}}" if decimals else text


def run_length(duration_s: float, fs: float) -> str:
    """A run's length as a clock. The whole samples nearest to 8 s read 0:08, though they may fall short."""
    return clock(duration_s + 0.5 / fs)


def lasting(seconds: float) -> str:
    """A length of time, in words that cannot be taken for a time into the run."""
    if seconds < 59.95:
        return f"{seconds:.1f} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"
    minutes, rest_s = divmod(round(seconds), 60)
    return f"{minutes} min {rest_s} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(fraction: float, decimals: int = 0) -> str:
    """Only nothing reads as 0%."""
    least = 0.01 / 10**decimals
    return f"under {least:.{decimals}%}" if 0 < fraction < least else f"{fraction:.{decimals}%}"
