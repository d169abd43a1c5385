// Traces on ECG paper.

const MM_PER_S = 25;
export const MM_PER_MV = 10;
export const PULSE_MM = 10; // the margin that holds the 1 mV calibration pulse
const ERASER_S = 0.25; // the blank ahead of the pen
export const MARK_PX = 8;
const CLASS_COLOURS = ["#1f6fb5", "#c2560c", "#7a3fb0", "#17803d", "#b5236b", "#0b7c86", "#7d6608", "#55606e"];
const LABEL_COLOURS = { N: "#1f6fb5", S: "#17803d", V: "#c2560c", Q: "#55606e" };
export const WAVES = [
  { name: "P", from: "p_onset", to: "p_end", colour: "#17803d" },
  { name: "QRS", from: "qrs_onset", to: "qrs_end", colour: "#c2560c" },
  { name: "ST-T", from: "qrs_end", to: "t_end", colour: "#1f6fb5" },
];

/** What the marks of the beats mean. `labels` names each label, if the run has them. */
export function marksLegend(labels) {
  const named = Object.entries(labels ?? {}).map(([label, name]) => `${label} ${name}`);
  const marks = labels ? `Labels: ${named.join(", ")}.` : "Each beat is marked with the class of its shape.";
  return `${marks} A hollow mark is a doubtful beat. Grey paper has no samples.`;
}

export function unpack(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

/** The last seconds of a signal. Points are numbered from the start of the run; NaN is a missing one. */
export class Series {
  constructor(pointsPerS, seconds) {
    this.pointsPerS = pointsPerS;
    this.values = new Float64Array(Math.ceil(pointsPerS * seconds)).fill(NaN);
    this.end = 0;
  }

  /** A series that holds these points and no more. */
  static of(points, pointsPerS) {
    return Object.assign(new Series(pointsPerS, 0), { values: points, end: points.length });
  }

  add(start, points) {
    const size = this.values.length;
    for (let i = Math.max(this.end, start - size); i < start; i++) this.values[i % size] = NaN;
    points.forEach((value, i) => { this.values[(start + i) % size] = value; });
    this.end = start + points.length;
  }

  at(index) {
    return index >= Math.max(0, this.end - this.values.length) ? this.values[index % this.values.length] : NaN;
  }

  copy() {
    return Object.assign(new Series(this.pointsPerS, 0), { values: this.values.slice(), end: this.end });
  }

  /** The lowest and highest of the last points, or null if all are missing. */
  range(count) {
    let low = Infinity, high = -Infinity;
    for (let i = this.end - count; i < this.end; i++) {
      const value = this.at(i);
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
    return low <= high ? { low, high } : null;
  }
}

/** One canvas of paper. */
export class Paper {
  constructor(canvas, pxPerMm, ink) {
    Object.assign(this, { canvas, pxPerMm, ink, pen: canvas.getContext("2d") });
    this.grid = document.createElement("canvas");
    this.forgetFit();
  }

  forgetFit() {
    this.centre = null; // the value at half height
    this.fittedSpan = null; // of an uncalibrated signal: what fills the height at a gain of 1
  }

  /** A monitor's sweep: the pen moves to the right and overwrites the oldest trace. */
  sweep(series, beats, calibrated, gain, labelled) {
    this.blank();
    const left = PULSE_MM * this.pxPerMm;
    const pxPerPoint = (MM_PER_S * this.pxPerMm) / series.pointsPerS;
    const perSweep = Math.max(2, Math.min(Math.floor((this.width - left) / pxPerPoint), series.values.length));
    const first = Math.max(0, series.end - perSweep + Math.ceil(ERASER_S * series.pointsPerS));
    const x = (index) => left + (index % perSweep) * pxPerPoint;
    this.fit(series.range(Math.min(perSweep, Math.ceil(3 * series.pointsPerS))), calibrated, gain);
    if (calibrated) this.pulse();
    this.shadeMissing(series, first, x, pxPerPoint);
    this.trace(series, first, x);
    for (const beat of beats) {
      const index = Math.round(beat.time_s * series.pointsPerS);
      if (index >= first && index < series.end) this.mark(x(index), beat, labelled);
    }
    if (series.end) this.eraser(x(series.end));
  }

  /** A whole short series, in the middle of the paper. `marksS` are the times of its waves' marks. */
  still(series, calibrated, gain, marksS = {}) {
    this.blank();
    const pxPerPoint = (MM_PER_S * this.pxPerMm) / series.pointsPerS;
    this.forgetFit();
    this.fit(series.range(series.end), calibrated, gain);
    const x = (index) => this.width / 2 + (index - series.end / 2) * pxPerPoint;
    this.shadeWaves(marksS, (timeS) => x(timeS * series.pointsPerS));
    this.trace(series, 0, x);
  }

  shadeWaves(marksS, x) {
    const { pen } = this;
    Object.assign(pen, { font: "600 10px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    for (const { name, from, to, colour } of WAVES.filter(({ from, to }) => from in marksS && to in marksS)) {
      const [left, right] = [x(marksS[from]), x(marksS[to])];
      pen.fillStyle = `${colour}22`;
      pen.fillRect(left, 0, right - left, this.height);
      pen.fillStyle = colour;
      for (const edge of [left, right]) pen.fillRect(edge - 0.25, 2 * MARK_PX, 0.5, this.height);
      pen.fillText(name, (left + right) / 2, MARK_PX);
    }
  }

  blank() {
    const { canvas, grid, pen } = this;
    const ratio = window.devicePixelRatio;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    const [width, height] = [this.width, this.height].map((px) => Math.max(1, Math.round(px * ratio)));
    if (grid.width !== width || grid.height !== height) {
      canvas.width = grid.width = width;
      canvas.height = grid.height = height;
      rule(grid, this.pxPerMm * ratio, Math.max(1, Math.floor(ratio)));
    }
    pen.resetTransform();
    pen.drawImage(grid, 0, 0);
    pen.scale(ratio, ratio);
  }

  /** Moves or rescales the trace only when it no longer suits the paper, so that it stands still. */
  fit(range, calibrated, gain) {
    const span = range ? range.high - range.low : 0;
    if (!calibrated && span > 0 && !(span < this.fittedSpan * 0.9 && span > this.fittedSpan * 0.3)) {
      this.fittedSpan = span / 0.6;
      this.centre = null;
    }
    this.pxPerUnit = gain * (calibrated ? MM_PER_MV * this.pxPerMm : this.height / (this.fittedSpan ?? 1));
    if (!range) return;
    const middle = (range.low + range.high) / 2;
    const sparePx = Math.max((this.height - span * this.pxPerUnit) / 2 - 2 * MARK_PX, this.height / 10);
    if (this.centre === null || Math.abs(middle - this.centre) * this.pxPerUnit > sparePx) this.centre = middle;
  }

  y(value) {
    return this.height / 2 + MARK_PX - (value - this.centre) * this.pxPerUnit;
  }

  trace(series, first, x) {
    const { pen } = this;
    let lastX = Infinity; // the pen is lifted over a gap, and on its way back to the left
    pen.beginPath();
    for (let index = first; index < series.end; index++) {
      const value = series.at(index);
      if (!Number.isFinite(value)) {
        lastX = Infinity;
        continue;
      }
      if (x(index) < lastX) pen.moveTo(x(index), this.y(value));
      else pen.lineTo(x(index), this.y(value));
      lastX = x(index);
    }
    this.stroke(this.ink, 1.4);
  }

  /** Blank paper could pass for a pause of the heart. */
  shadeMissing(series, first, x, pxPerPoint) {
    const { pen } = this;
    pen.beginPath();
    for (let index = first; index < series.end; index++) {
      if (!Number.isFinite(series.at(index))) pen.rect(Math.floor(x(index)), 0, Math.ceil(pxPerPoint), this.height);
    }
    pen.fillStyle = "#5b667530";
    pen.fill();
  }

  /** Parts the newest trace from the oldest, or their seam could pass for a pause or an early beat. */
  eraser(x) {
    this.pen.fillStyle = "#fff";
    this.pen.fillRect(x, 0, ERASER_S * MM_PER_S * this.pxPerMm, this.height);
    this.pen.fillStyle = "#8792a2";
    this.pen.fillRect(x, 0, 1, this.height);
  }

  pulse() {
    const { pen, pxPerMm } = this;
    const foot = Math.min(this.height, Math.round((this.height + this.pxPerUnit) / 10 / pxPerMm) * 5 * pxPerMm);
    const top = foot - this.pxPerUnit;
    pen.beginPath();
    for (const [mm, y] of [[0.5, foot], [2.5, foot], [2.5, top], [7.5, top], [7.5, foot], [9, foot]]) {
      pen.lineTo(mm * pxPerMm, y);
    }
    this.stroke("#5b6675", 1.2);
  }

  /** If the run is `labelled`, the beat's label, or an empty mark while it has none. Or else its class. */
  mark(x, beat, labelled) {
    const { pen } = this;
    const [text, colour] = labelled
      ? [beat.label ?? "", LABEL_COLOURS[beat.label] ?? "#aab2bd"]
      : [beat.morphology, CLASS_COLOURS[beat.morphology % CLASS_COLOURS.length]];
    pen.beginPath();
    pen.arc(x, MARK_PX + 3, MARK_PX, 0, 2 * Math.PI);
    pen.fillStyle = beat.good ? colour : "#fff";
    pen.fill();
    this.stroke(colour, 1.2);
    Object.assign(pen, { font: "600 10px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    pen.fillStyle = beat.good ? "#fff" : colour;
    pen.fillText(text, x, MARK_PX + 3.5);
  }

  stroke(strokeStyle, lineWidth) {
    Object.assign(this.pen, { strokeStyle, lineWidth, lineJoin: "round" }).stroke();
  }
}

/** A line each millimetre, and a stronger one each five. */
function rule(canvas, pxPerMm, thickness) {
  const pen = canvas.getContext("2d");
  pen.fillStyle = "#fffaf9";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  for (const [everyMm, colour] of [[1, "#fbe6e3"], [5, "#f0bfba"]]) {
    pen.fillStyle = colour;
    const step = everyMm * pxPerMm;
    for (let x = step; x < canvas.width; x += step) pen.fillRect(Math.round(x), 0, thickness, canvas.height);
    for (let y = step; y < canvas.height; y += step) pen.fillRect(0, Math.round(y), canvas.width, thickness);
  }
}
