// What every screen uses: elements, requests, and the state in the address.

export const byId = (id) => document.getElementById(id);

// Text only ever enters the page as text nodes and properties, never as markup.
export function element(tag, { style = {}, ...properties } = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  Object.assign(node.style, style);
  node.append(...children);
  return node;
}

export const percent = (share) => `${100 * share}%`;

export function say(id, text) {
  Object.assign(byId(id), { textContent: text ?? "", hidden: !text });
}

function query(values) {
  return new URLSearchParams(Object.entries(values).filter(([, value]) => (value ?? "") !== ""));
}

async function answerTo(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("The viewer has stopped. Run 'eegstore view' again.");
  });
  if (response.ok) return response.json();
  throw Object.assign(new Error(await response.text()), { isRefusal: response.status === 400 });
}

export const ask = (what, values = {}) => answerTo(`api/${what}?${query(values)}`);

// With `keepalive` it is delivered even if the tab is closed at once. Browsers allow that up to 64 KiB.
export function post(what, values) {
  const body = new Blob([JSON.stringify(values)]);
  return answerTo(`api/${what}`, { method: "POST", body, keepalive: body.size < 60_000 });
}

export function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// The address holds all that is shown, so Back, reloading and bookmarks work.
export const readState = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const address = (changes) => `#${query({ ...readState(), ...changes })}`;
export const hiddenChannels = () => JSON.parse(readState().hidden ?? "[]");

export const KINDS = {
  seizure: { plural: "seizures", colour: "#1f2933" },
  alarm: { plural: "alarms", colour: "#8793a0" },
  detection: { plural: "detections", colour: "#a5467d" },
  spike: { plural: "spikes", colour: "#b87d00" },
  mark: { plural: "other marks", colour: "#0072b2" },
  reviewed: { plural: "reviewed", colour: "#009e73" },
};
const ALARM_COLOURS = new Map([["true_alarm", "#009e73"], ["false_alarm", "#d55e00"]]);
const MARK_NAMES = { not_spike: "no spike", rejected: "no seizure" };

export function colourOf({ kind, outcome }) {
  return (kind === "alarm" && ALARM_COLOURS.get(outcome)) || KINDS[kind].colour;
}

export function nameOf({ kind, outcome }) {
  if (kind === "mark" || kind === "reviewed") return MARK_NAMES[outcome] ?? outcome;
  const words = outcome === "unscored" ? "" : outcome.replaceAll("_", " ");
  return words.includes(kind) ? words : kind + (words && ` (${words})`);
}

export function lengthOf(seconds) {
  if (seconds < 2) return `${Math.round(1000 * seconds)} ms`;
  if (seconds < 600) return `${Number(seconds.toFixed(1))} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
