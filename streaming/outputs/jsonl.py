"""A run as JSON lines, for other programs."""

import json

from streaming.outputs.fields import beat_fields, event_fields, to_json, wave_fields
from streaming.outputs.interface import Update
from streaming.outputs.lines import LineOutput
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.wording import EPISODES, STATES

START_FIELDS = ("format_version", "fs", "settings", "channels", "leads", "calibrated", "source", "started")


class JsonLines(LineOutput):
    """Prints a JSON object a line on `stream`, by default standard output: beats, waves, events and more."""

    def _first_lines(self) -> list[str]:
        summary = self._status.summary()
        return [to_json({"type": "start", **{name: summary[name] for name in START_FIELDS}})]

    def _lines(self, update: Update) -> list[str]:
        beats = beat_fields(update.beats, self._status.info.fs)
        # In the order in which a stream of single samples would have brought them.
        timed = [(beat["reported"], {"type": "beat", **beat}) for beat in beats]
        episodes = [event for event in update.events if event.kind in EPISODES]
        timed += [line for event in update.events if (line := self._event_line(event))]
        lines = [fields for _, fields in sorted(timed, key=lambda line: line[0])]
        if len(update.waves):
            waves = wave_fields(update.waves, self._status.info.fs, self._status.calibrated)
            lines += [{"type": "waves", **wave} for wave in waves]
        for episode in episodes:  # one that begins has a type of its own, because an event has an end
            kind = "episode" if episode.end is None else "event"
            lines.append({"type": kind, **event_fields(episode, self._status.info.fs)})
        return [json.dumps(fields) for fields in lines]

    def _last_lines(self, summary: Summary) -> list[str]:
        return [to_json({"type": "summary", **summary})]

    def _loss_line(self, count: int) -> str:
        return json.dumps({"type": "dropped", "lines": count})

    def _event_line(self, event: Event) -> tuple[int, dict[str, object]] | None:
        """A state is told as it begins, and any other event once its end is known."""
        fields = event_fields(event, self._status.info.fs)
        if event.kind in STATES and event.end is None:
            line = {"type": "state", "state": event.kind, "sample": event.start, "time_s": fields["start_s"]}
            return event.start, line
        if event.kind not in STATES and event.kind not in EPISODES and event.end is not None:
            return event.end, {"type": "event", **fields}
        return None
