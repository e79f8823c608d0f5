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

export async function ask(what, values = {}) {
  const response = await fetch(`api/${what}?${query(values)}`).catch(() => {
    throw new Error("The viewer has stopped. Run 'eegstore view' again.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// The address holds all that is shown, so Back, reloading and bookmarks work.
export const readState = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
export const address = (changes) => `#${query({ ...readState(), ...changes })}`;

export const KINDS = {
  seizure: { plural: "seizures", colour: "#1f2933" },
  alarm: { plural: "alarms", colour: "#8793a0" },
  detection: { plural: "detections", colour: "#a5467d" },
  spike: { plural: "spikes", colour: "#b87d00" },
};
const ALARM_COLOURS = new Map([["true_alarm", "#009e73"], ["false_alarm", "#d55e00"]]);

export function colourOf({ kind, outcome }) {
  return (kind === "alarm" && ALARM_COLOURS.get(outcome)) || KINDS[kind].colour;
}

export function nameOf({ kind, outcome }) {
  const words = outcome.replaceAll("_", " ");
  return words.includes(kind) ? words : kind + (words && ` (${words})`);
}
