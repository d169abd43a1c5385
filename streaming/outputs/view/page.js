// Follows the run's stream and keeps the page up to date. Text from the run only ever goes into textContent.

import { MM_PER_MV, Paper, Series, marksLegend, unpack } from "./paper.js";

const SILENCE_MS = 4000; // the server sends several messages a second
const RETRY_MS = 1000;
const MOST_BEATS = 200;

const element = (id) => document.getElementById(id);
const papers = {
  raw: new Paper(element("raw"), 4, "#4a5563"),
  clean: new Paper(element("clean"), 4, "#101820"),
  template: new Paper(element("template"), 9, "#101820"),
};

let stream = null;
let timer = null; // until the next attempt to connect
let run = null; // the server's opening message
let live = null; // the traces, beats and template as they arrive
let frozen = null; // a copy of them, while paused
let drawPending = false;

function connect() {
  stream?.close();
  stream = new EventSource(run ? `stream?channel=${element("lead").value}` : "stream");
  const handlers = { waiting: () => showLink("waiting", "Waiting for the source…"), opening, frame, ended };
  for (const [kind, handle] of Object.entries(handlers)) {
    stream.addEventListener(kind, (message) => {
      after(SILENCE_MS, lost);
      handle(JSON.parse(message.data));
    });
  }
  stream.onerror = lost;
  after(SILENCE_MS, lost);
}

function after(ms, action) {
  clearTimeout(timer);
  timer = action && setTimeout(action, ms);
}

function lost() {
  stream.close();
  if (document.body.dataset.link !== "ended") showLink("lost", "Reconnecting…");
  after(RETRY_MS, connect);
}

function ended({ may_return }) {
  stream.close();
  showLink("ended", "The run has ended");
  element("lead").disabled = true;
  after(RETRY_MS, may_return ? connect : null);
}

function opening(message) {
  run = message;
  const series = () => new Series(run.points_per_s, run.history_s);
  live = { raw: series(), clean: series(), beats: [], template: null, median: null };
  const channel = run.channels[run.channel];
  document.title = `${run.name} · ecgstream`;
  show("source", run.name);
  show("legend", `${marksLegend(run.labels)}${run.labels ? " An empty mark awaits its label." : ""}`);
  show("fs", `${Number(run.fs.toFixed(2))} Hz`);
  show("clean-note", channel.cleaned ? `${run.preset}, ${run.delay_s.toFixed(1)} s behind` : "not cleaned: see --lead");
  element("lead").replaceChildren(...run.channels.map(({ name }, index) => new Option(name, index)));
  Object.assign(element("lead"), { value: run.channel, disabled: false });
  for (const option of element("gain").options) {
    const gain = Number(option.value);
    Object.assign(option, { value: gain, text: channel.calibrated ? `${gain * MM_PER_MV} mm/mV` : `× ${gain}` });
  }
  refit();
}

function frame(message) {
  for (const name of ["raw", "clean"]) {
    if (message[name]) live[name].add(message[name].start, unpack(message[name].points));
  }
  const labels = new Map(message.labels); // they come a little after their beats
  live.beats = [...live.beats, ...message.beats]
    .slice(-MOST_BEATS)
    .map((beat) => (labels.has(beat.sample) ? { ...beat, label: labels.get(beat.sample) } : beat));
  if ("template" in message) {
    live.median = message.median_beat;
    const packed = live.median?.points ?? message.template;
    live.template = packed && Series.of(unpack(packed), run.points_per_s);
  }
  showLink("live", frozen ? "Paused; the run goes on" : "Live");
  showFigures(message);
  if (!frozen) redraw();
}

function showFigures(message) {
  show("rate", message.heart_rate_bpm === null ? "--" : message.heart_rate_bpm.toFixed(0));
  element("state").dataset.state = message.state;
  show("state", message.state_name);
  show("episodes", message.episodes);
  show("advice", message.advice);
  show("clock", message.clock);
  show("beats", message.beat_count.toLocaleString("en"));
  show("lost", message.samples_lost.toLocaleString("en"));
  element("lost").classList.toggle("alarm", message.samples_lost > 0);
  show("latency", message.latency_s === null ? "--" : `${(1000 * message.latency_s).toFixed(1)} ms`);
  const beat = live.beats.at(-1);
  show("beat-delay", beat ? `${(1000 * (beat.reported_s - beat.time_s)).toFixed(0)} ms` : "--");
  const lines = [...run.notes, ...message.messages];
  if (element("messages").textContent !== lines.join("")) {
    const item = (textContent) => Object.assign(document.createElement("li"), { textContent });
    element("messages").replaceChildren(...lines.map(item));
  }
}

function showLink(link, text) {
  document.body.dataset.link = link;
  show("link", text);
  if (link !== "live") {
    // A rate or a state that is no longer current must not look as if it were.
    show("rate", "--");
    show("state", "");
    show("episodes", "");
    show("advice", "");
  }
}

function show(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

function refit() {
  Object.values(papers).forEach((paper) => paper.forgetFit());
  redraw();
}

function redraw() {
  if (!drawPending) requestAnimationFrame(draw);
  drawPending = true;
}

function draw() {
  drawPending = false;
  if (!run) return Object.values(papers).forEach((paper) => paper.blank());
  const shown = frozen ?? live;
  const { calibrated } = run.channels[run.channel];
  const gain = Number(element("gain").value);
  for (const name of ["raw", "clean"]) {
    papers[name].sweep(shown[name], shown.beats, calibrated, gain, Boolean(run.labels));
    show(`${name}-scale`, `25 mm/s, ${calibrated ? `${gain * MM_PER_MV} mm/mV` : "uncalibrated"}`);
  }
  if (shown.template) papers.template.still(shown.template, calibrated, gain, shown.median?.marks_s);
  else papers.template.blank();
  show("template-name", shown.median ? "Median beat" : "Template");
  const note = shown.median ? `of the last ${shown.median.beats}, enlarged` : "the dominant beat, enlarged";
  show("template-note", shown.template ? note : "none at present");
  for (const { id } of element("intervals").querySelectorAll("dd")) {
    const ms = shown.median?.intervals[id];
    show(id, ms ? `${ms.toFixed(0)} ms` : "--");
  }
}

function pause(paused) {
  frozen = paused && live ? { ...live, raw: live.raw.copy(), clean: live.clean.copy() } : null;
  element("pause").setAttribute("aria-pressed", Boolean(frozen));
  show("pause", frozen ? "Resume" : "Pause");
  redraw();
}

element("pause").addEventListener("click", () => pause(!frozen));
element("gain").addEventListener("change", refit);
element("lead").addEventListener("change", () => {
  pause(false);
  connect();
});
window.addEventListener("resize", redraw);
redraw();
connect();
