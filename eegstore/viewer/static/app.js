// Shows what the address says.

import * as chart from "./chart.js";
import { showCohort } from "./cohort.js";
import "./controls.js";
import { KINDS, address, ask, byId, element, hiddenChannels, percent, readState, say } from "./page.js";
import { drawSelection } from "./pointer.js";
import { showFocus } from "./review.js";
import { listEvents, offerChoices, offerKinds } from "./sidebar.js";
import { offerTrends, showStrips } from "./strips.js";
import { act, go, openRaw, stretch, view } from "./turns.js";

const DISPLAY = { seconds: 10, montage: "recorded", highpass_hz: 0, lowpass_hz: 0, notch_hz: 0 };
let embedded;

async function render() {
  const state = readState();
  const screen = !state.patient ? "cohort" : state.at === undefined ? "stay" : "raw";
  document.body.dataset.screen = screen;
  if (screen === "cohort" || !view.cohort) {
    view.cohort = await ask("cohort");
    view.patient = null;
  }
  const { cohort } = view;
  document.body.dataset.review = Boolean(cohort.marks);
  const people = cohort.patients.filter((p) => screen === "cohort" || p.patient === state.patient);
  byId("synthetic").hidden = !people.some((p) => p.synthetic);
  document.title = `${state.patient ?? "Cohort"} · eegstore`;
  if (screen === "cohort") {
    view.shown = { screen };
    showCohort(cohort);
    return announce(cohort.store, [], null);
  }
  if (view.patient?.name !== state.patient) await openPatient(state.patient);
  byId("patient-link").href = address({ at: null, recording: null });
  byId("trends").hidden = !(byId("with-trends").checked = state.trends !== "off");
  const hidden = hiddenChannels();
  say("unhide", hidden.length ? `Show ${hidden.length} hidden` : "");
  byId("unhide").title = hidden.join(", ");
  const screenful = {
    patient: state.patient,
    columns: Math.min(1600, Math.max(200, byId("frame").clientWidth)),
    first_row: state.first_row,
    hidden: state.hidden,
  };
  const kinds = offerKinds(view.patient, state.kinds, cohort.marks);
  const listing = (at) => ask("events", { patient: state.patient, at, kinds, focus: state.focus });
  await (screen === "stay" ? renderStay : renderRaw)(state, screenful, listing);
  const { events, answer, start } = view.shown;
  view.patient.counts = events.counts;
  offerKinds(view.patient, kinds, cohort.marks);
  listEvents(events, Number(state.at ?? start));
  offerRows(answer);
  showStrips(state);
}

async function openPatient(name) {
  byId("patient-link").textContent = name;
  for (const id of ["events", "recordings"]) byId(id).replaceChildren();
  say("status", "");
  chart.clear();
  await (embedded ??= chart.embed(onMove));
  const patient = { name, ...(await ask("patient", { patient: name })) };
  const always = view.cohort.marks ? ["seizure", "mark", "reviewed"] : ["seizure"];
  patient.lanes = Object.keys(KINDS).filter((kind) => always.includes(kind) || patient.counts[kind]);
  Object.assign(view, { patient, selection: null, mark: null });
  offerChoices(patient);
  offerTrends(patient);
}

function announce(title, notes, error) {
  say("title", title);
  say("notes", notes.join(" "));
  say("error", error);
}

async function renderStay(state, screenful, listing) {
  const { patient } = view;
  const { start, stop } = stretch(Number(state.start), state.stop - state.start);
  const { band = "asymmetric", channel } = state;
  const [answer, events] = await Promise.all([
    ask("stay", { ...screenful, start, stop, band, channel }),
    listing(start - 0.01),
  ]);
  view.shown = { screen: "stay", start, stop, answer, events };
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
  const inView = view.patient.recordings.filter((r) => r.stop > start && r.start < stop);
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

async function renderRaw(state, screenful, listing) {
  const display = Object.fromEntries(Object.keys(DISPLAY).map((key) => [key, state[key] ?? DISPLAY[key]]));
  const [answer, events] = await Promise.all([
    ask("raw", { ...screenful, ...display, at: state.at, recording: state.recording }),
    listing(Number(state.at)),
  ]);
  view.shown = { screen: "raw", start: answer.start, stop: answer.stop, answer, events };
  view.patient.visited = answer.anchor;
  // The first page sets the gain, and it then stays, so that pages can be compared.
  // On a detection's page it goes by the background before it.
  const share = events.candidate ? 0.3 : 1;
  const gain = chart.GAINS.includes(Number(state.gain)) ? Number(state.gain) : chart.fittingGain(answer, share);
  if (String(gain) !== state.gain) history.replaceState(null, "", address({ gain }));
  const controls = { ...display, gain: gain ?? 100, recording: answer.recording };
  for (const [id, value] of Object.entries(controls)) byId(id).value = value;
  const place = `${answer.recording}, ${answer.offset_s.toFixed(1)} s in`;
  const title = answer.title.includes(" into ") ? answer.title : `${answer.title} · ${place}`;
  announce(title, answer.notes, answer.error);
  byId("back").disabled = !answer.previous;
  byId("forward").disabled = !answer.next;
  showFocus();
  view.shown.rows = chart.drawRaw(answer, controls.gain, {
    candidate: events.candidate,
    mark: view.mark,
    onRow: (name) => act(() => go({ hidden: JSON.stringify([...hiddenChannels(), name]) })),
    onTag: ({ mark, row }) =>
      act(() => {
        view.mark = mark;
        return go({ focus: row });
      }),
  });
  drawSelection();
}

function offerRows({ first_row, n_rows, rows, groups }) {
  const count = (rows ?? groups.flatMap((group) => group.rows)).length;
  byId("row-paging").hidden = !(n_rows > count);
  byId("row-count").textContent = `channels ${first_row + 1} to ${first_row + count} of ${n_rows}`;
  byId("rows-up").disabled = !first_row;
  byId("rows-down").disabled = first_row + count >= n_rows;
}

let moving;
function onMove(start, stop) {
  if (view.shown.screen !== "stay") return;
  clearTimeout(moving);
  placeRecordings(start, stop);
  moving = setTimeout(() => {
    moving = undefined;
    act(() => go(stretch(start, stop - start)));
  }, 150);
}

let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => act(render), 200);
});
addEventListener("popstate", () =>
  act(() => {
    view.selection = view.mark = null;
    return render();
  }),
);
// Another tab may have made marks meanwhile.
document.addEventListener("visibilitychange", () => !document.hidden && view.cohort?.marks && act(render));
view.render = render;
act(render);
