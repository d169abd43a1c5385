// The whole run: its heart rate, a lane for each kind of finding, and where the strips are.

import { ticks } from "./times.js";

const RATE_PX = 96;
const LANE_PX = 13;
const AXIS_PX = 18;
const FAINT = "#5b6675";
const LINE = "#1f6fb5";

export class Trend {
  /** `cursor` is an element that lies over the canvas, so that a move need not draw the canvas again. */
  constructor(canvas, cursor) {
    Object.assign(this, { canvas, cursor, pen: canvas.getContext("2d") });
  }

  /** The share of the run that lies to the left of a pointer. */
  shareAt({ clientX }) {
    const share = (clientX - this.canvas.getBoundingClientRect().left - this.left) / this.span;
    return Math.min(1, Math.max(0, share));
  }

  /** `from` and `to` are the shares of the run at which the strips start and end. */
  show(run, from, to) {
    const size = `${this.canvas.clientWidth} ${window.devicePixelRatio}`;
    if (run !== this.run || size !== this.size) this.draw(run);
    Object.assign(this, { run, size });
    Object.assign(this.cursor.style, { left: `${this.x(from)}px`, width: `${(Math.min(to, 1) - from) * this.span}px` });
  }

  draw(run) {
    const { canvas, pen } = this;
    const ratio = window.devicePixelRatio;
    const foot = RATE_PX + LANE_PX * run.findings.length;
    canvas.style.height = `${foot + AXIS_PX}px`;
    const width = canvas.clientWidth;
    Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round((foot + AXIS_PX) * ratio) });
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
    this.named = width > 700; // on a phone the lanes go by their colours in the list of findings
    const names = this.named ? run.findings.map(({ name }) => pen.measureText(name).width) : [];
    this.left = Math.ceil(Math.max(this.named ? 48 : 24, ...names)) + 8;
    this.span = width - this.left - 2;
    this.timeAxis(run.length / run.fs, foot);
    this.rates(run.trend);
    run.findings.forEach((finding, row) => this.lane(finding, run.colours[finding.kind], RATE_PX + row * LANE_PX));
    this.cursor.style.height = `${foot}px`;
  }

  x(share) {
    return this.left + share * this.span;
  }

  text(text, x, y, textAlign) {
    Object.assign(this.pen, { textAlign, fillStyle: FAINT }).fillText(text, x, y);
  }

  timeAxis(lengthS, foot) {
    for (const [timeS, text] of ticks(0, lengthS, (80 * lengthS) / this.span)) {
      const x = this.x(timeS / lengthS);
      this.pen.fillStyle = "#e4e7eb";
      this.pen.fillRect(x, 0, 1, foot + 3);
      this.text(text, x, foot + 11, x > this.x(1) - 24 ? "right" : "center");
    }
  }

  /** The mean and the range of each bin. The line breaks where no rate was given. */
  rates({ mean, low, high }) {
    const { pen } = this;
    const known = (values) => values.filter((value) => value !== null);
    if (!known(mean).length) return this.text("No heart rate is stored.", this.x(0.5), RATE_PX / 2, "center");
    const [bottom, top] = [Math.max(0, Math.min(...known(low)) - 10), Math.max(...known(high)) + 10];
    const y = (bpm) => 4 + ((RATE_PX - 10) * (top - bpm)) / (top - bottom);
    const step = [10, 20, 50].find((bpm) => (top - bottom) / bpm <= 5) ?? 100 * Math.ceil((top - bottom) / 500);
    for (let bpm = Math.ceil(bottom / step) * step; bpm <= top; bpm += step) {
      pen.fillStyle = "#e4e7eb";
      pen.fillRect(this.left, y(bpm), this.span, 1);
      this.text(this.named ? `${bpm} bpm` : bpm, this.left - 6, y(bpm), "right");
    }
    const binPx = this.span / mean.length;
    const [line, range] = [new Path2D(), new Path2D()];
    mean.forEach((bpm, bin) => {
      if (bpm === null) return;
      const x = this.left + bin * binPx;
      range.rect(x, y(high[bin]), binPx, y(low[bin]) - y(high[bin]));
      if ((mean[bin - 1] ?? null) === null) line.moveTo(x, y(bpm));
      line.lineTo(x + binPx / 2, y(bpm));
      if ((mean[bin + 1] ?? null) === null) line.lineTo(x + binPx, y(bpm));
    });
    Object.assign(pen, { fillStyle: `${LINE}38`, strokeStyle: LINE, lineWidth: 1.2, lineJoin: "round" });
    pen.fill(range);
    pen.stroke(line);
  }

  lane({ name, lane }, colour, top) {
    const { pen } = this;
    if (this.named) this.text(name, this.left - 6, top + LANE_PX / 2, "right");
    pen.fillStyle = "#5b667512";
    pen.fillRect(this.left, top + 2, this.span, LANE_PX - 4);
    pen.fillStyle = colour;
    for (const [from, to] of lane) pen.fillRect(this.x(from), top + 2, Math.max(1.5, (to - from) * this.span), LANE_PX - 4);
  }
}
