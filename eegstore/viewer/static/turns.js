// What is on screen, and the queue in which actions wait their turn.

import * as chart from "./chart.js";
import { address, say } from "./page.js";

// `shown` has the screen, its stretch of time, and the answers that it was drawn from.
// `selection` is the cursor, `from`, and the other end of a stretch, `to`. `mark` is the one in hand.
export const view = { cohort: null, patient: null, shown: {}, selection: null, mark: null, render: null };
export const inRaw = () => view.shown.screen === "raw";

let queue = Promise.resolve();
let waiting = 0;
export const isBusy = () => waiting > 0;

// So a key pressed early acts on the page that was on its way.
export function act(action) {
  waiting++;
  document.body.ariaBusy = "true";
  queue = queue
    .then(action)
    .catch((error) => {
      // What was on screen must not pass for what was asked for.
      chart.clear();
      view.shown = { screen: view.shown.screen };
      say("title", "");
      say("notes", "");
      say("error", error.message);
    })
    .finally(() => (document.body.ariaBusy = String(--waiting > 0)));
}

export function go(changes, { push = false } = {}) {
  history[push ? "pushState" : "replaceState"](null, "", address(changes));
  return view.render();
}

// A jump lets go of what was in hand, or a key would act on something far off the screen.
export function openRaw(place) {
  view.selection = view.mark = null;
  return go({ focus: null, ...place }, { push: !inRaw() });
}

export async function openEvent(event) {
  if (!event) return;
  view.selection = null;
  view.mark = event.mark;
  await go({ at: event.start, recording: event.recording, focus: event.row }, { push: !inRaw() });
  const { eeg = [], groups } = view.shown.answer;
  const row = eeg.indexOf(event.channel);
  const isShown = groups.some(({ rows }) => rows.some(({ name }) => name === event.channel));
  if (row >= 0 && !isShown) await go({ first_row: Math.max(0, row - 12) });
}

// A stretch of this length that starts here, as far as the stay allows.
export function stretch(start, length) {
  const { patient } = view;
  const margin = (patient.stop - patient.start) / 200;
  const [first, last] = [patient.start - margin, patient.stop + margin];
  length = Math.max(5, Math.min(length || Infinity, last - first));
  start = Math.max(first, Math.min(start || 0, last - length));
  return { start, stop: start + length };
}
