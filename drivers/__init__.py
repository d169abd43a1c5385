"""Where samples come from: serial boards, files, replay pacing and simulated devices."""

__all__: list[str] = []
