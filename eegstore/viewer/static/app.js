// Shows what the address says, and turns clicks and keys into new addresses.

import * as chart from "./chart.js";
import { showCohort } from "./cohort.js";
import { KINDS, address, ask, byId, element, nameOf, percent, readState, say } from "./page.js";
import { listEvents, offerChoices, opening } from "./sidebar.js";

const DISPLAY = { seconds: 10, montage: "recorded", highpass_hz: 0, lowpass_hz: 0, notch_hz: 0 };
const SHORTEST_STRETCH_S = 5;
const ROW_STEP = 24;

let cohort, patient, embedded;
let shown = {}; // the screen, its stretch of time, and the answers that it was drawn from

// Actions wait their turn, so a key pressed early acts on the page that was on its way.
let queue = Promise.resolve();
let waiting = 0;
function act(action) {
  waiting++;
  document.body.ariaBusy = "true";
  queue = queue
    .then(action)
    .catch((error) => {
      // What was on screen must not pass for what was asked for.
      chart.clear();
      say("title", "");
      say("notes", "");
      say("error", error.message);
    })
    .finally(() => (document.body.ariaBusy = String(--waiting > 0)));
}

function go(changes, { push = false } = {}) {
  history[push ? "pushState" : "replaceState"](null, "", address(changes));
  return render();
}

async function render() {
  const state = readState();
  const screen = !state.patient ? "cohort" : state.at === undefined ? "stay" : "raw";
  document.body.dataset.screen = screen;
  if (screen === "cohort" || !cohort) {
    cohort = await ask("cohort");
    patient = undefined;
  }
  const people = cohort.patients.filter((p) => screen === "cohort" || p.patient === state.patient);
  byId("synthetic").hidden = !people.some((p) => p.synthetic);
  document.title = `${state.patient ?? "Cohort"} · eegstore`;
  shown = { screen };
  if (screen === "cohort") {
    showCohort(cohort);
    return announce(cohort.store, [], null);
  }
  if (patient?.name !== state.patient) await openPatient(state.patient);
  byId("patient-link").href = address({ at: null, recording: null });
  const kinds = byId("kinds");
  kinds.value = state.kinds;
  kinds.selectedIndex = Math.max(0, kinds.selectedIndex);
  const screenful = {
    patient: state.patient,
    columns: Math.min(1600, Math.max(200, byId("frame").clientWidth)),
    first_row: state.first_row,
  };
  await (screen === "stay" ? renderStay : renderRaw)(state, screenful);
  const at = Number(state.at ?? shown.start - 0.01);
  shown.events = await ask("events", { patient: state.patient, at, kinds: kinds.value });
  listEvents(shown.events, at);
  offerRows(shown.answer);
}

async function openPatient(name) {
  byId("patient-link").textContent = name;
  for (const id of ["events", "recordings"]) byId(id).replaceChildren();
  chart.clear();
  await (embedded ??= chart.embed(onMove));
  patient = { name, ...(await ask("patient", { patient: name })) };
  patient.lanes = Object.keys(KINDS).filter((kind) => kind === "seizure" || patient.counts[kind]);
  offerChoices(patient);
}

function announce(title, notes, error) {
  say("title", title);
  say("notes", notes.join(" "));
  say("error", error);
}

// A stretch of this length that starts here, as far as the stay allows.
function stretch(start, length) {
  const margin = (patient.stop - patient.start) / 200;
  const [first, last] = [patient.start - margin, patient.stop + margin];
  length = Math.max(SHORTEST_STRETCH_S, Math.min(length || Infinity, last - first));
  start = Math.max(first, Math.min(start || 0, last - length));
  return { start, stop: start + length };
}

async function renderStay(state, screenful) {
  const { start, stop } = stretch(Number(state.start), state.stop - state.start);
  const { band = "asymmetric", channel } = state;
  const answer = await ask("stay", { ...screenful, start, stop, band, channel });
  Object.assign(shown, { start, stop, answer });
  if (moving) return; // the hand has moved on, and will ask again
  announce(answer.title, patient.notes, answer.error);
  byId("rows").value = channel ? `channel:${channel}` : `band:${band}`;
  byId("recording").value = "";
  byId("back").disabled = start <= patient.start;
  byId("forward").disabled = stop >= patient.stop;
  chart.drawStay(start, stop, answer, {
    lanes: patient.lanes,
    guides: patient.guides,
    visited: patient.visited,
    titleOf: (name) => (channel ? patient.bands[name] : name),
    onRow: (name) => act(() => go(channel ? { band: name, channel: null } : { channel: name }, { push: true })),
  });
  placeRecordings(start, stop);
}

function placeRecordings(start, stop) {
  const share = (at) => Math.min(1, Math.max(0, (at - start) / (stop - start)));
  const inView = patient.recordings.filter((r) => r.stop > start && r.start < stop);
  const width = byId("recordings").clientWidth;
  const buttons = inView.map((r) => {
    const size = share(r.stop) - share(r.start);
    const properties = {
      title: r.name,
      ariaLabel: r.name,
      onclick: () => act(() => openRaw({ at: Math.max(r.start, start), recording: r.name })),
      style: { left: percent(share(r.start)), width: percent(size) },
    };
    return element("button", properties, size * width > 6 * r.name.length ? r.name : "");
  });
  byId("recordings").replaceChildren(...buttons);
}

async function renderRaw(state, screenful) {
  const display = Object.fromEntries(Object.keys(DISPLAY).map((key) => [key, state[key] ?? DISPLAY[key]]));
  const answer = await ask("raw", { ...screenful, ...display, at: state.at, recording: state.recording });
  Object.assign(shown, { start: answer.start, stop: answer.stop, answer });
  patient.visited = answer.anchor;
  // The first page sets the gain, and it then stays, so that pages can be compared.
  const gain = chart.GAINS.includes(Number(state.gain)) ? Number(state.gain) : chart.fittingGain(answer);
  history.replaceState(null, "", address({ gain }));
  const controls = { ...display, gain: gain ?? 100, recording: answer.recording };
  for (const [id, value] of Object.entries(controls)) byId(id).value = value;
  const place = `${answer.recording}, ${answer.offset_s.toFixed(1)} s in`;
  const title = answer.title.includes(" into ") ? answer.title : `${answer.title} · ${place}`;
  announce(title, answer.notes, answer.error);
  byId("back").disabled = !answer.previous;
  byId("forward").disabled = !answer.next;
  chart.drawRaw(answer, controls.gain);
}

function offerRows({ first_row, n_rows, rows, groups }) {
  const count = (rows ?? groups.flatMap((group) => group.rows)).length;
  byId("row-paging").hidden = !(n_rows > count);
  byId("row-count").textContent = `channels ${first_row + 1} to ${first_row + count} of ${n_rows}`;
  byId("rows-up").disabled = !first_row;
  byId("rows-down").disabled = first_row + count >= n_rows;
}

const openRaw = (place) => go(place, { push: shown.screen !== "raw" });
const openEvent = (event) => event && openRaw(opening(event));

function move(direction, bySecond) {
  const { screen, start, stop, answer } = shown;
  if (screen === "stay") return go(stretch(start + (direction * (stop - start)) / 2, stop - start));
  const page = answer?.[direction > 0 ? "next" : "previous"];
  if (!page) return;
  const [at, recording] = page;
  const within = bySecond && Math.abs(at - answer.anchor) <= stop - start + 1e-3 && recording === answer.recording;
  return go({ at: within ? answer.anchor + direction : at, recording });
}

function zoom(factor) {
  const length = (shown.stop - shown.start) * factor;
  return go(stretch((shown.start + shown.stop - length) / 2, length));
}

function stepChoice(id, step, { wrap = false } = {}) {
  const { options, selectedIndex } = byId(id);
  const choice = options[wrap ? (selectedIndex + step) % options.length : selectedIndex + step];
  return choice && go({ [id]: choice.value });
}

function stepRows(direction) {
  if (byId("row-paging").hidden) return;
  return go({ first_row: Math.max(0, shown.answer.first_row + direction * ROW_STEP) });
}

let moving;
function onMove(start, stop) {
  if (shown.screen !== "stay") return;
  clearTimeout(moving);
  placeRecordings(start, stop);
  moving = setTimeout(() => {
    moving = undefined;
    act(() => go(stretch(start, stop - start)));
  }, 150);
}

// The event under the pointer, if it is in a lane and within a few pixels of one.
function markAt({ clientX, clientY }) {
  const [at, reach] = [chart.timeAt(clientX), chart.timeAt(clientX + 6) - chart.timeAt(clientX)];
  const distance = (mark) => Math.max(mark.start - at, at - mark.stop, 0);
  const kind = patient.lanes[chart.laneAt(clientY)];
  const near = shown.answer.marks.filter((mark) => mark.kind === kind && distance(mark) <= reach);
  return near.sort((a, b) => distance(a) - distance(b))[0];
}

let pressedAt;
byId("frame").addEventListener("pointerdown", (event) => (pressedAt = event.clientX), true);
byId("frame").addEventListener("click", (event) => {
  if (shown.screen !== "stay" || !shown.answer || Math.abs(event.clientX - pressedAt) > 4) return;
  const mark = markAt(event);
  const place = mark ? opening(mark) : { at: chart.timeAt(event.clientX), recording: null };
  document.activeElement.blur(); // or Bokeh's focus ring stays around the traces
  act(() => openRaw(place));
});
byId("frame").addEventListener("pointermove", (event) => {
  const mark = shown.screen === "stay" && shown.answer && markAt(event);
  byId("frame").title = mark ? nameOf(mark) + (mark.n > 1 ? ` and ${mark.n - 1} more` : "") : "";
});

const BUTTONS = {
  back: () => move(-1),
  forward: () => move(1),
  "zoom-in": () => zoom(1 / 3),
  "zoom-out": () => zoom(3),
  whole: () => go({ start: null, stop: null }),
  "previous-event": () => openEvent(shown.events?.previous),
  "next-event": () => openEvent(shown.events?.next),
  "rows-up": () => stepRows(-1),
  "rows-down": () => stepRows(1),
};
for (const [id, action] of Object.entries(BUTTONS)) byId(id).onclick = () => act(action);

byId("gain").append(...chart.GAINS.map((value) => element("option", { value }, `${value} µV/row`)));
for (const select of document.querySelectorAll("select")) {
  select.onchange = () => {
    const { id, value } = select;
    select.blur(); // so that the arrow keys page again
    if (id === "recording") {
      const chosen = patient.recordings.find(({ name }) => name === value);
      if (chosen) act(() => openRaw({ at: chosen.start, recording: value }));
    } else if (id === "rows") {
      const [, key, name] = /^(\w+):(.*)$/s.exec(value);
      act(() => go({ channel: null, [key]: name }));
    } else act(() => go({ [id]: value }));
  };
}

const inRaw = () => shown.screen === "raw";
const KEYS = {
  arrowleft: (event) => move(-1, event.shiftKey),
  arrowright: (event) => move(1, event.shiftKey),
  arrowup: () => (inRaw() ? stepChoice("gain", -1) : zoom(1 / 3)),
  arrowdown: () => (inRaw() ? stepChoice("gain", 1) : zoom(3)),
  pageup: BUTTONS["rows-up"],
  pagedown: BUTTONS["rows-down"],
  n: BUTTONS["next-event"],
  p: BUTTONS["previous-event"],
  m: () => inRaw() && stepChoice("montage", 1, { wrap: true }),
  escape: () => inRaw() && go({ at: null, recording: null }, { push: true }),
};
addEventListener("keydown", (event) => {
  const action = KEYS[event.key.toLowerCase()];
  const elsewhere = event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, input");
  if (!action || elsewhere || shown.screen === "cohort") return;
  event.preventDefault();
  // A held key must not pile up more pages than can be drawn.
  if (!(event.repeat && waiting)) act(() => action(event));
});

let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => act(render), 200);
});
addEventListener("popstate", () => act(render));
act(render);
