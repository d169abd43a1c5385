// One lead of a stored run on paper that stands still, with all that was found in it.

import { MARK_PX, MM_PER_MV, PULSE_MM, Paper, WAVES } from "./paper.js";
import { ticks } from "./times.js";

export const PX_PER_MM = 4;
export const LEFT_PX = PULSE_MM * PX_PER_MM;
const INK = "#101820";
const RAW_INK = "#4a5563";
const BEHIND_INK = "#98a1ae";
const CALIPERS = "#0a58ca";
const BAND_PX = 15;
const SLOWEST_WITH_DETAIL = 10; // mm/s; any slower, and the marks of neighbouring beats would overlap

export class Strip extends Paper {
  constructor(canvas, channel) {
    super(canvas, PX_PER_MM, INK);
    this.channel = channel;
  }

  x(sample) {
    return LEFT_PX + (sample - this.view.start) * this.pxPerSample;
  }

  /** The sample and the value under a pointer. */
  pointAt({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    const sample = Math.round(this.view.start + (clientX - left - LEFT_PX) / this.pxPerSample);
    return { sample, value: this.centre + (this.y(this.centre) - (clientY - top)) / this.pxPerUnit };
  }

  /** `view` is what the user chose, and `shown` what the server sent for it. The first strip has the words. */
  draw(run, view, shown, isFirst) {
    const { pen } = this;
    Object.assign(this, { run, view, pxPerSample: (view.speed * PX_PER_MM) / run.fs });
    const { calibrated } = run.channels[this.channel];
    const raw = shown.raw[this.channel];
    const clean = view.trace === "raw" ? null : shown.clean[this.channel];
    const x = (index) => this.x(shown.start + index * shown.stride);
    const cleanEnd = Math.max(0, Math.ceil((run.clean_length - shown.start) / shown.stride));
    const main = clean && cleanEnd > 0 ? clean : raw;
    this.blank();
    this.place(main, calibrated, view.gain);
    if (calibrated) this.pulse();
    pen.save();
    pen.beginPath();
    pen.rect(LEFT_PX, 0, this.width, this.height);
    pen.clip();
    this.shadeMissing(raw, 0, x, shown.stride * this.pxPerSample);
    this.shadeEvents(shown.events);
    if (view.waves && this.channel === run.wave_channel) this.markWaves(shown.beats);
    // A run that was cut off has a raw trace for longer than a clean one.
    if (clean) this.traceBehind(raw, clean, view.trace === "both" ? 0 : cleanEnd, x);
    this.ink = clean ? INK : RAW_INK;
    this.trace(clean ?? raw, 0, x);
    if (isFirst) this.annotate(shown);
    if (view.calipers) this.drawCalipers(view.calipers);
    pen.restore();
  }

  /** Centres the trace, but lets no artefact push its baseline off the paper. */
  place(series, calibrated, gain) {
    const values = series.values.filter(Number.isFinite).sort();
    const [low, median, high] = [0, 0.5, 1].map((share) => values[Math.round(share * (values.length - 1))] ?? 0);
    this.pxPerUnit = gain * (calibrated ? MM_PER_MV * PX_PER_MM : (0.6 * this.height) / (high - low || 1));
    const reach = (0.25 * this.height) / this.pxPerUnit;
    const centre = Math.min(median + reach, Math.max(median - reach, (low + high) / 2));
    if (this.centre === null || Math.abs(centre - this.centre) > reach / 3) this.centre = centre;
  }

  /** The raw trace in grey, moved onto the clean one, because its offset is arbitrary. */
  traceBehind(raw, clean, first, x) {
    const offsets = raw.values.map((value, index) => value - clean.values[index]).filter(Number.isFinite).sort();
    const { centre } = this;
    this.centre += offsets[offsets.length >> 1] ?? 0;
    this.ink = BEHIND_INK;
    this.trace(raw, first, x);
    this.centre = centre;
  }

  /** The left edge and the width of a stretch, as far as it is on the paper. */
  extent(start, end) {
    const left = Math.max(LEFT_PX, this.x(start));
    return [left, Math.max(1, Math.min(this.width, this.x(end)) - left)];
  }

  shadeEvents(events) {
    for (const { kind, start, end } of events.filter(({ group }) => group === "signal")) {
      const [left, width] = this.extent(start, end);
      this.pen.fillStyle = `${this.run.colours[kind]}22`;
      this.pen.fillRect(left, 0, width, this.height);
    }
  }

  markWaves(beats) {
    const { pen } = this;
    const top = 2 * MARK_PX + 6;
    for (const beat of beats) {
      for (const { name, from, to, colour } of WAVES) {
        if ((beat[from] ?? null) === null || (beat[to] ?? null) === null) continue;
        const [left, right] = [this.x(beat[from]), this.x(beat[to])];
        pen.fillStyle = `${colour}26`;
        pen.fillRect(left, top, right - left, this.height);
        pen.fillStyle = colour;
        pen.fillRect(left, top, right - left, 2);
        if (right - left > 7 * name.length) this.text(name, (left + right) / 2, top + 9, colour, "center");
      }
    }
  }

  annotate({ beats, events }) {
    const { run, view } = this;
    const lastS = Math.min(run.length, view.start + this.width / this.pxPerSample) / run.fs;
    for (const [timeS, text] of ticks(view.start / run.fs, lastS, 90 / (view.speed * PX_PER_MM))) {
      this.text(text, this.x(timeS * run.fs) + 3, this.height - 7, "#5b6675", "left");
      this.pen.fillRect(this.x(timeS * run.fs), this.height - 12, 1, 12);
    }
    this.nameEvents(events);
    if (view.selected !== null) {
      this.pen.fillStyle = "#ffd60a66";
      this.pen.fillRect(this.x(view.selected) - MARK_PX - 4, 0, 2 * MARK_PX + 8, 2 * MARK_PX + 6);
    }
    beats.forEach((beat, index) => this.markBeat(beat, beats[index - 1]));
  }

  markBeat(beat, before) {
    const x = this.x(beat.sample);
    const plain = this.run.labels ? (beat.label ?? "N") === "N" : beat.dominant;
    if (this.view.speed >= SLOWEST_WITH_DETAIL) {
      this.mark(x, beat, Boolean(this.run.labels));
    } else {
      const colour = this.run.colours[plain ? "N" : (beat.label || "other_shape")];
      if (!plain && beat.label) this.text(beat.label, x, MARK_PX - 1, colour, "center", 600);
      this.pen.fillStyle = colour;
      this.pen.fillRect(x - (plain ? 0.5 : 1), 2 * MARK_PX - 3, plain ? 1 : 2, 6);
    }
    if (before && beat.rr_ms !== null && x - this.x(before.sample) > 2 * MARK_PX + 26) {
      this.text(beat.rr_ms.toFixed(0), (x + this.x(before.sample)) / 2, MARK_PX + 3.5, "#5b6675", "center");
    }
  }

  /** A band along the foot for each kind, so that episodes which overlap can both be read. */
  nameEvents(events) {
    const kinds = [...new Set(events.map(({ kind }) => kind))].sort();
    const writtenTo = new Map();
    for (const { kind, name, start, end, group } of events.toSorted((a, b) => a.start - b.start)) {
      const [left, width] = this.extent(start, end);
      const top = this.height - (2 + kinds.indexOf(kind)) * BAND_PX;
      const colour = this.run.colours[kind] ?? "#5b6675";
      this.pen.fillStyle = `${colour}${group === "message" ? "" : "38"}`;
      this.pen.fillRect(left, top, width, BAND_PX - 1);
      if (left < (writtenTo.get(kind) ?? 0)) continue;
      this.text(name, left + 4, top + BAND_PX / 2, group === "episode" ? colour : INK, "left", 600);
      writtenTo.set(kind, left + this.pen.measureText(name).width + 8);
    }
  }

  /** The legs cross every lead. Small ticks repeat their distance, to compare other beats with. */
  drawCalipers({ legs, channel }) {
    const { pen } = this;
    const [left, right] = legs.map(({ sample }) => this.x(sample)).sort((a, b) => a - b);
    pen.fillStyle = CALIPERS;
    for (const x of [left, right]) pen.fillRect(x - 0.5, 0, 1, this.height);
    if (channel !== this.channel) return;
    for (const { sample, value } of legs) pen.fillRect(this.x(sample) - 6, this.y(value) - 0.5, 12, 1);
    const top = 2 * MARK_PX + 22;
    pen.fillRect(left, top, right - left, 1);
    const step = right - left;
    if (step >= 20) for (let x = left % step; x < this.width; x += step) pen.fillRect(x - 0.5, top - 5, 1, 11);
    const ms = (1000 * Math.abs(legs[1].sample - legs[0].sample)) / this.run.fs;
    this.text(`${ms.toFixed(0)} ms`, right + 5, top + 13, CALIPERS, "left", 600);
  }

  text(text, x, y, fillStyle, textAlign, weight = 400) {
    const font = `${weight} 11px system-ui, sans-serif`;
    Object.assign(this.pen, { font, fillStyle, textAlign, textBaseline: "middle" }).fillText(text, x, y);
  }
}
