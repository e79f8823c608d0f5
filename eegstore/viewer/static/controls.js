// Turns buttons, choices and keys into new addresses.

import { GAINS } from "./chart.js";
import { ask, byId, element, hiddenChannels, say } from "./page.js";
import { channelInHand, drawSelection } from "./pointer.js";
import { ACTIONS } from "./review.js";
import { act, go, inRaw, isBusy, openEvent, openRaw, stretch, view } from "./turns.js";

const ROW_STEP = 24;

function move(direction, bySecond) {
  const { screen, start, stop, answer } = view.shown;
  if (screen === "stay") return go(stretch(start + (direction * (stop - start)) / 2, stop - start));
  const page = answer?.[direction > 0 ? "next" : "previous"];
  if (!page) return;
  const [at, recording] = page;
  const within = bySecond && Math.abs(at - answer.anchor) <= stop - start + 1e-3 && recording === answer.recording;
  return go({ at: within ? answer.anchor + direction : at, recording });
}

function zoom(factor) {
  const { start, stop } = view.shown;
  const length = (stop - start) * factor;
  return go(stretch((start + stop - length) / 2, length));
}

function stepChoice(id, step, { wrap = false } = {}) {
  const { options, selectedIndex } = byId(id);
  const choice = options[wrap ? (selectedIndex + step) % options.length : selectedIndex + step];
  return choice && go({ [id]: choice.value });
}

function stepRows(direction) {
  if (byId("row-paging").hidden) return;
  return go({ first_row: Math.max(0, view.shown.answer.first_row + direction * ROW_STEP) });
}

function hideChannel() {
  const name = inRaw() && channelInHand();
  return name && go({ hidden: JSON.stringify([...hiddenChannels(), name]) });
}

function letGo() {
  if (!inRaw()) return;
  if (!view.selection) return go({ at: null, recording: null }, { push: true });
  view.selection = null;
  drawSelection();
}

const BUTTONS = {
  back: () => move(-1),
  forward: () => move(1),
  "zoom-in": () => zoom(1 / 3),
  "zoom-out": () => zoom(3),
  whole: () => go({ start: null, stop: null }),
  "previous-event": () => openEvent(view.shown.events?.previous),
  "next-event": () => openEvent(view.shown.events?.next),
  "rows-up": () => stepRows(-1),
  "rows-down": () => stepRows(1),
  unhide: () => go({ hidden: null }),
  ...ACTIONS,
};
for (const [id, action] of Object.entries(BUTTONS)) byId(id).onclick = (event) => act(() => action(event));

byId("gain").append(...GAINS.map((value) => element("option", { value }, `${value} µV/row`)));
for (const select of document.querySelectorAll("select")) {
  select.onchange = () => {
    const { id, value } = select;
    select.blur(); // so that the arrow keys page again
    if (id === "recording") {
      const chosen = view.patient.recordings.find(({ name }) => name === value);
      if (chosen) act(() => openRaw({ at: chosen.start, recording: value }));
    } else if (id === "rows") {
      const [, key, name] = /^(\w+):(.*)$/s.exec(value);
      act(() => go({ channel: null, [key]: name }));
    } else act(() => go({ [id]: value }));
  };
}

byId("with-trends").onchange = ({ target }) => {
  const trends = target.checked ? null : "off";
  target.blur();
  act(() => go({ trends }));
};

byId("go-to").onkeydown = ({ key, target }) => {
  if (key === "Escape") target.blur();
  if (key !== "Enter") return;
  const typed = target.value;
  target.blur();
  act(async () => {
    const { start = view.patient.start, stop = start, answer } = view.shown;
    const here = { at: inRaw() ? start : (start + stop) / 2, recording: answer?.recording };
    const place = await ask("moment", { patient: view.patient.name, typed, ...here }).catch((error) =>
      say("error", error.message),
    );
    if (!place) return target.select();
    target.value = "";
    await openRaw(place);
  });
};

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
  h: hideChannel,
  escape: letGo,
};
const FIELDS = { g: "go-to", t: "note" };
const REVIEW_KEYS = { backspace: ACTIONS.remove };
for (const { id, dataset } of document.querySelectorAll("[data-key]")) REVIEW_KEYS[dataset.key] = ACTIONS[id];

addEventListener("keydown", (event) => {
  const withControl = event.ctrlKey || event.metaKey;
  const pressed = event.key.toLowerCase();
  const key = withControl ? pressed === "z" && !event.shiftKey && "u" : pressed;
  if (event.altKey || event.target.matches("select, input") || view.shown.screen === "cohort") return;
  if (key in FIELDS) byId(FIELDS[key]).select();
  // A held key must not pile up more pages than can be drawn, nor pass verdicts on unseen ones.
  else if (key in KEYS) (event.repeat && isBusy()) || act(() => KEYS[key](event));
  else if (key in REVIEW_KEYS) event.repeat || act(() => REVIEW_KEYS[key](event));
  else return;
  event.preventDefault();
});
