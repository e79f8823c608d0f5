// Marks and verdicts. Each is saved before anything on the page says that it is.

import { byId, lengthOf, nameOf, post, readState, say } from "./page.js";
import { act, go, inRaw, openEvent, view } from "./turns.js";

const HALF_SPIKE_S = 0.035;
const MOST_UNDONE = 200;
const STEPS = `undo:${location.pathname}`; // each tab undoes its own, even after a reload
const steps = () => JSON.parse(sessionStorage.getItem(STEPS) ?? "[]");
const keep = (list) => sessionStorage.setItem(STEPS, JSON.stringify(list.slice(-MOST_UNDONE)));

function tell(text, { failed = false } = {}) {
  say("status", text);
  Object.assign(byId("status"), { className: failed ? "failed" : "", title: text });
}

function need(thing, remedy) {
  if (!thing) throw new Error(remedy);
  return thing;
}

const candidate = () => view.shown.events?.candidate;
const markInHand = () => view.mark ?? candidate()?.mark;
const showsDetection = () =>
  candidate()?.kind === "detection" && candidate().start < view.shown.stop && candidate().stop >= view.shown.start;
const titleOf = (mark) => nameOf({ kind: "mark", outcome: mark.kind });

async function save({ add = [], remove = [] }, said) {
  const patient = view.patient.name;
  const done = await post("marks", { add: add.map((mark) => ({ patient, ...mark })), remove });
  if (done.add.length + done.remove.length) keep([...steps(), { ...done, said, state: readState() }]);
  view.selection = null;
  view.patient.changes = (view.patient.changes ?? 0) + 1;
  tell(done.add.length + done.remove.length ? `Saved: ${said}.` : "That was already saved.");
  return done;
}

async function saveAndHold(change, said, changes = {}) {
  view.mark = (await save(change, said)).add[0] ?? null;
  return () => go(changes);
}

// The selection in seconds into its recording. Without `end`, it is only the cursor.
function selected({ mayRunOn = false } = {}) {
  if (!view.selection) return null;
  const { from, to } = view.selection;
  const [first, last] = to && to.at < from.at ? [to, from] : [from, to];
  if (last && last.recording !== first.recording) {
    need(mayRunOn && isDated(first.recording) && isDated(last.recording), "Select within one recording.");
  }
  return { recording: first.recording, onset: first.at - first.origin, end: last && last.at - first.origin };
}

const recordingNamed = (name) => view.patient.recordings.find((recording) => recording.name === name);
const isDated = (name) => recordingNamed(name).dated;
const asMarks = (kind, { members }) =>
  members.map((member) => ({ ...member, kind, channel: kind.endsWith("spike") ? member.channel : "" }));

async function decide(isReal, { asArtefact = false } = {}) {
  const found = need(candidate(), "Step to a detection or a spike first, with N.");
  const isSpike = found.kind === "spike";
  const isKnown = !isSpike && found.verdict === "confirmed";
  need(isReal || !isKnown || found.mark, "The store has a seizure here. Correct the table that it came from, and ingest that.");
  const kind = isSpike ? (isReal ? "spike" : "not_spike") : isReal ? "seizure" : "rejected";
  const add = [...asMarks(kind, found), ...(asArtefact ? asMarks("artefact", found) : [])];
  const said = `${found.kind} ${found.rank + 1} ${isReal ? "confirmed" : "rejected"}${asArtefact ? " as an artefact" : ""}`;
  if (isReal && isKnown) tell("A seizure is already marked here.");
  else await save({ add }, said);
  view.mark = null;
  const { events } = view.shown;
  const next = "next_open" in events ? events.next_open : events.next;
  return () => (next ? openEvent(next) : go({}));
}

function markSeizure() {
  const place = selected({ mayRunOn: true });
  if (!place && showsDetection()) return decide(true);
  need(place, "Click at the onset first, or hold Shift and drag over the seizure.");
  const said = place.end ? "seizure" : "seizure's onset. Click at its end, and press E";
  return saveAndHold({ add: [{ kind: "seizure", ...place }] }, said, { focus: null });
}

function markArtefact({ shiftKey }) {
  const place = selected();
  if (!place && showsDetection()) return decide(false, { asArtefact: true });
  need(place?.end, "Hold Shift and drag over the artefact first.");
  const channel = shiftKey ? view.selection.from.channel : "";
  const said = `artefact on ${channel || "all channels"}`;
  return saveAndHold({ add: [{ kind: "artefact", ...place, channel }] }, said, { focus: null });
}

function markSpike() {
  const place = need(selected(), "Click on the spike first.");
  if (!place.end) Object.assign(place, { onset: Math.max(0, place.onset - HALF_SPIKE_S), end: place.onset + HALF_SPIKE_S });
  const { channel } = view.selection.from;
  return saveAndHold({ add: [{ kind: "spike", ...place, channel }] }, `spike on ${channel}`, { focus: null });
}

async function markReviewed({ shiftKey }) {
  const { answer, start, stop, rows } = view.shown;
  need(rows.length, "No signal is shown here.");
  const { recording, offset_s } = answer;
  const chosen = selected();
  const whole = recordingNamed(recording);
  const [place, what] = shiftKey
    ? [{ recording, onset: 0, end: whole.stop - whole.start }, `all of ${recording}`]
    : chosen?.end
      ? [chosen, "selection"]
      : [{ recording, onset: offset_s, end: offset_s + stop - start }, "page"];
  await save({ add: [{ kind: "reviewed", ...place }] }, `${what} reviewed`);
  view.mark = null;
  const [at, next] = (what === "page" && answer.next) || [];
  return () => go(next ? { at, recording: next } : {});
}

// Of the mark in hand, or else of the detection, which that confirms.
function moveEdge(edge) {
  const mark = markInHand();
  const isNew = !mark && candidate()?.kind === "detection";
  const old = need(isNew ? asMarks("seizure", candidate())[0] : mark, "Step to a detection, or click a mark's tag.");
  const { from, to } = need(view.selection, "Click where it should be first.");
  const point = !to || to.at < from.at === (edge === "end") ? from : to;
  const mayRunOn = old.kind === "seizure" && edge === "end" && isDated(old.recording) && isDated(point.recording);
  need(point.recording === old.recording || mayRunOn, `That mark is in ${old.recording}.`);
  const at = point.at - recordingNamed(old.recording).start;
  const moved = { ...old, [edge]: at };
  if (edge === "onset" && old.end !== null && (at >= old.end || old.kind.endsWith("spike"))) {
    moved.end = at + old.end - old.onset;
  }
  need(moved.end === null || moved.end > moved.onset, "The end must come after the beginning.");
  return saveAndHold({ add: [moved], remove: isNew ? [] : [old] }, `${titleOf(old)}'s ${edge} moved`);
}

async function remove() {
  const mark = need(markInHand(), "Click a mark's tag first.");
  view.mark = null;
  await save({ remove: [mark] }, `${titleOf(mark)} deleted`);
  return () => go({});
}

async function undo() {
  const step = need(steps().at(-1), "There is nothing to undo in this tab.");
  try {
    await post("marks", { add: step.remove, remove: step.add, undo: true });
  } catch (error) {
    if (error.isRefusal) keep(steps().slice(0, -1)); // or it would bar the way to earlier steps
    throw error;
  }
  keep(steps().slice(0, -1));
  view.selection = view.mark = null;
  view.patient.changes = (view.patient.changes ?? 0) + 1;
  const cleared = Object.fromEntries(Object.keys(readState()).map((key) => [key, null]));
  return () => go({ ...cleared, ...step.state }).then(() => tell(`Undone: ${step.said}.`));
}

// An action saves, and gives what to show next. So only a failure to save says "Not saved".
const guarded = (action) => async (event) => {
  if (!view.cohort.marks) return say("notes", "The viewer is read-only. To review, start it with --marks DIR.");
  if (action !== undo && !(inRaw() && view.shown.answer)) return;
  let show;
  try {
    show = await action(event);
  } catch (error) {
    tell(`Not saved. ${error.message}`, { failed: true });
    if (error.isRefusal) view.mark = null;
    show = () => error.isRefusal && go({});
  }
  await show();
};

export const ACTIONS = {
  confirm: guarded(() => decide(true)),
  reject: guarded(() => decide(false)),
  begin: guarded(() => moveEdge("onset")),
  end: guarded(() => moveEdge("end")),
  seizure: guarded(markSeizure),
  artefact: guarded(markArtefact),
  spike: guarded(markSpike),
  reviewed: guarded(markReviewed),
  remove: guarded(remove),
  undo: guarded(undo),
};

let noted; // the mark whose note is in the field
byId("note").onkeydown = ({ key, target }) => {
  if (key === "Escape") target.value = noted?.note ?? "";
  if (key === "Escape" || key === "Enter") target.blur();
};
byId("note").onblur = ({ target: { value: note } }) => {
  const mark = noted;
  if (mark && note !== mark.note) act(guarded(() => saveAndHold({ add: [{ ...mark, note }], remove: [mark] }, "note")));
};

export function showFocus() {
  const [found, mark] = [candidate(), markInHand()];
  const parts = [];
  if (found) {
    const score = found.score === null ? "" : `, score ${Number(found.score.toPrecision(3))}`;
    parts.push(`${found.kind} ${found.rank + 1}${score}${found.verdict && `, ${found.verdict}`}`);
  }
  if (mark) parts.push(`${titleOf(mark)}, ${mark.end === null ? "no end yet" : lengthOf(mark.end - mark.onset)}`);
  say("focus", parts.join(" · "));
  for (const id of ["confirm", "reject"]) byId(id).disabled = !found;
  for (const id of ["begin", "end"]) byId(id).disabled = !mark && found?.kind !== "detection";
  byId("remove").disabled = byId("note").disabled = !mark;
  byId("undo").disabled = !steps().length;
  if (document.activeElement !== byId("note")) byId("note").value = (noted = mark)?.note ?? "";
}
