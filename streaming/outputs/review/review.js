// The review page: what the user asks for, and the server's answers. Text from the run only ever goes into textContent.

import { MM_PER_MV, Series, marksLegend, unpack } from "./paper.js";
import { LEFT_PX, PX_PER_MM, Strip } from "./strip.js";
import { clock, parseClock, timeOfDay } from "./times.js";
import { Trend } from "./trend.js";

const RETRY_MS = 2000;
const GRIP_PX = 10; // a pointer this near to a beat or to a leg of the calipers means it
const LEAD_IN = 0.3; // the share of the paper that lies before a finding
const INTERVALS = { rr_ms: "R-R", pr_ms: "PR", qrs_ms: "QRS", qt_ms: "QT", qtc_ms: "QTc" };

const element = (id) => document.getElementById(id);
const made = (tag, properties = {}, ...children) => {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
};
const isPressed = (id) => element(id).getAttribute("aria-pressed") === "true";
const trend = new Trend(element("trend"), element("cursor"));

let run = null; // the server's outline
let strips = [];
let start = 0; // the sample at the left of the paper, as last asked for
let shown = null; // the last window that came, and the `start` and `speed` that it was asked for with
let selected = null; // the sample of the beat or finding that was last gone to
let calipers = null;
let loading = false;
let stale = false; // the user has moved on since the window that is being loaded was asked for
let seeking = Promise.resolve(); // key presses take their turns, so that each goes one finding further
let refreshTimer = null;
let addressTimer = null;

async function ask(route, query = {}) {
  try {
    const response = await fetch(`${route}?${new URLSearchParams(query)}`);
    if (response.ok) return await response.json();
    showLink("lost", await response.text());
  } catch {
    showLink("lost", "ecgstream view is no longer running");
  }
  refreshIn(RETRY_MS);
  return undefined;
}

function showLink(link, text) {
  document.body.dataset.link = link;
  element("link").textContent = text;
}

function refreshIn(ms) {
  clearTimeout(refreshTimer);
  refreshTimer = setTimeout(refresh, ms);
}

async function refresh() {
  const answer = await ask("outline");
  if (!answer) return;
  showLink(answer.progress ? "waiting" : "live", answer.progress ?? "");
  if (answer.refresh_s) refreshIn(1000 * answer.refresh_s);
  if (!answer.run) return;
  const layout = ({ name, channels, leads }) => JSON.stringify([name, channels, leads]);
  const isNew = !run || layout(run) !== layout(answer.run);
  run = answer.run;
  document.querySelector("main").hidden = false;
  showOutline();
  if (isNew) {
    offerLeads();
    goToAddress();
  } else {
    goTo(start);
  }
}

// What is said of the whole run

function showOutline() {
  document.title = `${run.name} · ecgstream`;
  const facts = [run.name, clock(run.length / run.fs), `${Number(run.fs.toFixed(2))} Hz`];
  element("source").textContent = [...facts, `${run.beats.toLocaleString("en")} beats`].join(" · ");
  const rates = Object.entries(run.rates_bpm).filter(([, bpm]) => typeof bpm === "number");
  element("rates").textContent = rates.map(([which, bpm]) => `${which} ${bpm.toFixed(0)} bpm`).join(", ");
  const items = (lines) => lines.map((textContent) => made("li", { textContent }));
  element("warnings").replaceChildren(...items(run.warnings));
  element("messages").replaceChildren(...items(run.notes));
  const remedy = run.labels || !run.beats ? "" : " The flag --reanalyse looks for them.";
  element("remark").textContent = run.remark + (document.body.dataset.link === "live" ? remedy : "");
  element("caution").textContent = run.caution;
  element("legend").textContent = `${marksLegend(run.labels)} R-R intervals are in ms.`;
  element("waves").disabled = !run.has_waves;
  listFindings();
}

function listFindings() {
  const listed = JSON.stringify(run.findings.map(({ name, text }) => [name, text]));
  if (element("findings").dataset.listed === listed) return;
  element("findings").dataset.listed = listed;
  element("findings").replaceChildren(
    ...run.findings.map(({ kind, name, text, meaning }) => {
      const words = [made("b", { textContent: name }), made("span", { textContent: `${meaning} ${text}` })];
      const button = made("button", { type: "button", title: "Go to the next one" }, ...words);
      button.style.color = run.colours[kind];
      button.addEventListener("click", () => {
        element("sought").value = kind;
        seek(1, true);
      });
      return made("li", {}, button);
    }),
  );
  const groups = [["episodes", "Any episode"], ["findings", "Any finding"]].filter(([value]) => kindsOf(value).length);
  const choices = [...groups, ...run.findings.map(({ kind, name }) => [kind, name])];
  const { value } = element("sought");
  element("sought").replaceChildren(...choices.map(([value, name]) => new Option(name, value)));
  if (choices.some(([choice]) => choice === value)) element("sought").value = value;
  if (!choices.length) element("sought").append(new Option("No findings", ""));
  for (const id of ["previous", "sought", "next"]) element(id).disabled = !choices.length;
}

function kindsOf(choice) {
  const belongs = {
    episodes: ({ group }) => group === "episode",
    findings: ({ group, kind }) => group !== "signal" && kind !== "Q",
  };
  return run.findings.filter(belongs[choice] ?? (({ kind }) => kind === choice)).map(({ kind }) => kind);
}

function offerLeads() {
  const all = run.leads.length > 1 ? [new Option("All leads", "all")] : [];
  element("lead").replaceChildren(...all, ...run.channels.map(({ name }, index) => new Option(name, index)));
  element("lead").value = all.length ? "all" : run.leads[0];
  layStrips();
}

function layStrips() {
  const channels = element("lead").value === "all" ? run.leads : [Number(element("lead").value)];
  strips = channels.map((channel) => new Strip(made("canvas", { role: "img" }), channel));
  element("strips").classList.toggle("many", strips.length > 2);
  element("strips").replaceChildren(
    ...strips.map((strip) => {
      const { name } = run.channels[strip.channel];
      strip.canvas.setAttribute("aria-label", `The trace of ${name}`);
      Object.assign(strip, { note: made("span"), scale: made("span", { className: "scale" }) });
      const caption = made("figcaption", {}, made("b", { textContent: name }), strip.note, strip.scale);
      return made("figure", {}, caption, strip.canvas);
    }),
  );
  const calibrated = channels.every((channel) => run.channels[channel].calibrated);
  for (const option of element("gain").options) {
    const gain = Number(option.value);
    Object.assign(option, { value: gain, text: calibrated ? `${gain * MM_PER_MV} mm/mV` : `× ${gain}` });
  }
  shown = null;
}

// Moving about

const speed = () => Number(element("speed").value);
const paperPx = () => Math.max(100, element("strips").clientWidth - LEFT_PX);
const span = () => Math.ceil((paperPx() / (speed() * PX_PER_MM)) * run.fs);
const isInView = (sample) => sample !== null && sample >= start && sample < start + span();

function goTo(sample) {
  start = Math.round(Math.max(0, Math.min(sample, run.length - span())));
  load();
}

function goToAddress() {
  goTo((parseClock(location.hash.slice(1)) || 0) * run.fs);
}

/** One window at a time, so that a long drag does not queue up all that it passed. */
async function load() {
  stale = loading;
  if (loading) return;
  loading = true;
  element("strips").ariaBusy = "true";
  const [asked, askedStrips] = [{ start, speed: speed() }, strips];
  const channels = strips.map(({ channel }) => channel);
  const points = Math.min(8000, Math.round(2 * paperPx() * window.devicePixelRatio));
  const answer = await ask("window", { start, end: start + span(), channels, points });
  loading = false;
  if (answer && askedStrips === strips) {
    for (const traces of [answer.raw, answer.clean]) {
      for (const channel in traces) traces[channel] = Series.of(unpack(traces[channel]), run.fs / answer.stride);
    }
    shown = { ...answer, asked };
    draw();
  }
  if (stale) return load();
  element("strips").ariaBusy = "false";
  rememberPlace();
}

/** In the address, so that a reload or a bookmark comes back here. Browsers limit how often it may change. */
function rememberPlace() {
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => history.replaceState(null, "", `#${clock(start / run.fs, 2)}`), 300);
}

function draw() {
  if (!shown) return;
  const view = {
    ...shown.asked,
    gain: Number(element("gain").value),
    trace: element("trace").value,
    waves: isPressed("waves"),
    selected,
    calipers,
  };
  for (const strip of strips) {
    const { calibrated, cleaned } = run.channels[strip.channel];
    strip.draw(run, view, shown, strip === strips[0]);
    const hasClean = cleaned && run.clean_length >= Math.min(run.length, view.start + span());
    const notes = { clean: hasClean ? "clean" : "clean as far as it is stored, then raw in grey", both: "clean, over raw in grey" };
    strip.note.textContent = view.trace === "raw" ? "raw" : cleaned ? notes[view.trace] : "raw: this lead was not cleaned";
    const scale = `${view.speed} mm/s, ${calibrated ? `${view.gain * MM_PER_MV} mm/mV` : "uncalibrated"}`;
    const when = run.started && strip === strips[0] ? timeOfDay(run.started, view.start / run.fs) : "";
    strip.scale.textContent = when ? `${when} · ${scale}` : scale;
  }
  trend.show(run, view.start / run.length, (view.start + span()) / run.length);
  if (document.activeElement !== element("time")) element("time").value = clock(view.start / run.fs, 1);
}

function tell(text) {
  element("reading").textContent = text;
}

/** Goes to the next finding, or with a `step` of -1 to the one before. With `around`, the first follows the last. */
function seek(step, around = false) {
  seeking = seeking.then(async () => {
    const kinds = kindsOf(element("sought").value);
    const from = isInView(selected) ? selected : step > 0 ? start - 1 : start + span();
    let found = await ask("finding", { kinds, [step > 0 ? "after" : "before"]: from });
    if (found === null && around) found = await ask("finding", { kinds, after: -1 });
    if (found === null) tell(`There is none ${step > 0 ? "after" : "before"} this.`);
    if (!found) return;
    const { name, group } = run.findings.find(({ kind }) => kind === found.kind);
    const [startS, endS] = [found.start / run.fs, found.end / run.fs];
    const length = endS - startS < 60 ? `${(endS - startS).toFixed(1)} s` : clock(endS - startS);
    const when = group === "beat" ? `one at ${clock(startS, 1)}` : `${clock(startS, 1)} to ${clock(endS, 1)} (${length})`;
    tell(`${name}: ${when}`);
    selected = found.start;
    goTo(selected - LEAD_IN * span());
  });
}

function describeBeatAt(strip, pointer) {
  const { sample } = strip.pointAt(pointer);
  const away = (beat) => Math.abs(beat.sample - sample) * strip.pxPerSample;
  const beat = shown.beats.toSorted((a, b) => away(a) - away(b)).find((beat) => away(beat) < 3 * GRIP_PX);
  selected = beat?.sample ?? null;
  draw();
  if (!beat) return tell("");
  const kind = run.labels?.[beat.label] ? `${beat.label} (${run.labels[beat.label]})` : `class ${beat.morphology}`;
  const measured = Object.entries(INTERVALS).filter(([field]) => (beat[field] ?? null) !== null);
  const facts = [kind, ...(beat.good ? [] : ["doubtful"]), ...measured.map(([field, name]) => `${name} ${beat[field].toFixed(0)} ms`)];
  tell(`Beat at ${clock(beat.sample / run.fs, 2)}: ${facts.join(", ")}`);
}

/** Keeps the sample at `share` of the paper where it is; by default the selected one, or else the middle. */
function zoom(change, share = isInView(selected) ? (selected - start) / span() : 0.5) {
  const fixed = start + share * span();
  change();
  goTo(fixed - share * span());
}

function turn(id, step, around = false) {
  const { length, selectedIndex } = element(id);
  const index = selectedIndex + step;
  element(id).selectedIndex = around ? index % length : Math.max(0, Math.min(length - 1, index));
}

// The calipers

/** Takes hold of the leg under the pointer, or else starts a new pair. Returns what moves that leg. */
function gripCalipers(strip, pointer) {
  const point = strip.pointAt(pointer);
  const isNear = ({ sample }) => Math.abs(sample - point.sample) * strip.pxPerSample < GRIP_PX;
  let leg = calipers?.channel === strip.channel ? calipers.legs.findIndex(isNear) : -1;
  if (leg < 0) [calipers, leg] = [{ channel: strip.channel, legs: [point, point] }, 1];
  const { legs } = calipers;
  return (moved) => {
    legs[leg] = strip.pointAt(moved);
    const ms = (1000 * Math.abs(legs[1].sample - legs[0].sample)) / run.fs;
    const height = Math.abs(legs[1].value - legs[0].value);
    const facts = [`${ms.toFixed(0)} ms`, ...(ms >= 150 ? [`${(60000 / ms).toFixed(0)} bpm`] : [])];
    if (run.channels[strip.channel].calibrated) facts.push(`${height.toFixed(2)} mV`);
    tell(`Calipers: ${facts.join(", ")}`);
    draw();
  };
}

function clearCalipers() {
  calipers = selected = null;
  tell("");
  draw();
}

function toggle(id) {
  if (element(id).disabled) return;
  element(id).setAttribute("aria-pressed", !isPressed(id));
  element("strips").classList.toggle("measuring", isPressed("calipers"));
  if (id !== "calipers") return draw();
  clearCalipers();
  if (isPressed(id)) tell("Drag on the paper to measure.");
}

// The pointer, the keys and the controls

function follow(target, pointer, move, release = () => {}) {
  const dragging = new AbortController();
  const options = { signal: dragging.signal };
  target.setPointerCapture(pointer.pointerId);
  target.addEventListener("pointermove", move, options);
  target.addEventListener("pointerup", release, options);
  target.addEventListener("lostpointercapture", () => dragging.abort(), options);
}

element("trend").addEventListener("pointerdown", (pointer) => {
  const go = (at) => goTo(trend.shareAt(at) * run.length - span() / 2);
  if (pointer.button) return;
  tell("");
  go(pointer);
  follow(element("trend"), pointer, go);
});

element("strips").addEventListener("pointerdown", (pointer) => {
  const strip = strips.find(({ canvas }) => canvas === pointer.target);
  if (!strip || !shown || pointer.button) return;
  if (isPressed("calipers") || pointer.shiftKey) return follow(strip.canvas, pointer, gripCalipers(strip, pointer));
  const from = start;
  const movedPx = (at) => at.clientX - pointer.clientX;
  const release = (at) => Math.abs(movedPx(at)) < 4 && describeBeatAt(strip, at);
  follow(strip.canvas, pointer, (at) => goTo(from - movedPx(at) / strip.pxPerSample), release);
});

element("strips").addEventListener("wheel", (wheel) => {
  const px = wheel.shiftKey ? wheel.deltaX + wheel.deltaY : wheel.deltaX;
  if (Math.abs(px) < Math.abs(wheel.deltaY)) return; // the page scrolls
  wheel.preventDefault();
  goTo(start + (px / paperPx()) * span());
});

const page = (share) => goTo(start + share * span());
const rescale = () => {
  strips.forEach((strip) => strip.forgetFit());
  draw();
};
const changeLead = () => {
  layStrips();
  load();
};
const KEYS = {
  arrowleft: () => page(-0.1),
  arrowright: () => page(0.1),
  pageup: () => page(-0.9),
  pagedown: () => page(0.9),
  home: () => goTo(0),
  end: () => goTo(run.length),
  g: () => element("time").focus(),
  n: () => seek(1),
  p: () => seek(-1),
  "+": () => zoom(() => turn("speed", 1)),
  "=": () => zoom(() => turn("speed", 1)),
  "-": () => zoom(() => turn("speed", -1)),
  "[": () => rescale(turn("gain", -1)),
  "]": () => rescale(turn("gain", 1)),
  l: () => changeLead(turn("lead", 1, true)),
  r: () => rescale(turn("trace", 1, true)),
  w: () => toggle("waves"),
  c: () => toggle("calipers"),
  escape: clearCalipers,
};

document.addEventListener("keydown", (press) => {
  const action = KEYS[press.key.toLowerCase()];
  const isShortcut = (press.ctrlKey || press.metaKey || press.altKey) && !"[]".includes(press.key); // AltGr types these
  if (press.target === element("time")) {
    if (press.key === "Escape") draw(element("time").blur());
  } else if (run && action && !isShortcut) {
    press.preventDefault();
    action();
  }
});

element("time").addEventListener("focus", () => element("time").select());
element("go").addEventListener("submit", (submit) => {
  submit.preventDefault();
  const timeS = parseClock(element("time").value);
  if (Number.isNaN(timeS)) return tell("Give a time into the run, such as 90, 12:30 or 1:12:30.");
  tell(timeS * run.fs > run.length ? `The run ends at ${clock(run.length / run.fs)}.` : "");
  element("time").blur();
  goTo(timeS * run.fs);
});

const ACTIONS = {
  back: ["click", KEYS.pageup],
  on: ["click", KEYS.pagedown],
  previous: ["click", KEYS.p],
  next: ["click", KEYS.n],
  waves: ["click", KEYS.w],
  calipers: ["click", KEYS.c],
  lead: ["change", changeLead],
  trace: ["change", rescale],
  gain: ["change", rescale],
};
for (const [id, [kind, action]] of Object.entries(ACTIONS)) element(id).addEventListener(kind, action);
element("speed").addEventListener("change", () => {
  const chosen = speed();
  element("speed").value = shown?.asked.speed ?? chosen;
  zoom(() => (element("speed").value = chosen));
});
window.addEventListener("hashchange", () => run && goToAddress());
new ResizeObserver(() => run && goTo(start)).observe(element("strips"));
refresh();
