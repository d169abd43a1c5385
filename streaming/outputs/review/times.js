// Times as people read and type them.

const TICKS_S = [0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400];

/** Time into the run, as 3:07 or 1:03:07. */
export function clock(timeS, decimals = 0) {
  const parts = Math.floor(timeS * 10 ** decimals + 1e-6);
  const whole = Math.floor(parts / 10 ** decimals);
  const padded = (number, digits = 2) => String(number).padStart(digits, "0");
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const text = `${hours ? `${hours}:${padded(minutes)}` : minutes}:${padded(whole % 60)}`;
  return decimals ? `${text}.${padded(parts % 10 ** decimals, decimals)}` : text;
}

/** Seconds from 187.5, 3:07.5 or 1:03:07; NaN from anything else. */
export function parseClock(text) {
  const typed = text.trim().replace(",", ".");
  return /^(\d+:){0,2}\d+(\.\d*)?$/.test(typed) ? typed.split(":").reduce((sum, part) => 60 * sum + Number(part), 0) : NaN;
}

/** The time of day, by the clock of the computer that recorded. `started` is in ISO 8601. */
export function timeOfDay(started, timeS) {
  const time = new Date(Date.parse(`${String(started).slice(0, 19)}Z`) + 1000 * timeS);
  return Number.isNaN(time.getTime()) ? "" : time.toISOString().slice(0, 19).replace("T", " ");
}

/** Round times from `startS` to `endS`, at least `leastS` apart, each with its text. */
export function ticks(startS, endS, leastS) {
  const stepS = TICKS_S.find((s) => s >= leastS) ?? 86400 * Math.ceil(leastS / 86400);
  const found = [];
  for (let n = Math.ceil(startS / stepS); n * stepS <= endS; n++) found.push([n * stepS, clock(n * stepS, stepS < 1 ? 1 : 0)]);
  return found;
}
