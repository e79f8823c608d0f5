// The pointer over the chart: opening, dragging, the cursor and its readout, and the selection.

import { laneAt, timeAt } from "./chart.js";
import { byId, element, lengthOf, nameOf, percent } from "./page.js";
import { act, go, inRaw, isBusy, openEvent, openRaw, view } from "./turns.js";

const CLICK_PX = 4;
const [frame, glass] = [byId("frame"), byId("glass")];

// The event under the pointer, if it is in a lane and within a few pixels of one.
function markAt({ clientX, clientY }) {
  const [at, reach] = [timeAt(clientX), timeAt(clientX + 6) - timeAt(clientX)];
  const distance = (mark) => Math.max(mark.start - at, at - mark.stop, 0);
  const kind = view.patient.lanes[laneAt(clientY)];
  const near = view.shown.answer.marks.filter((mark) => mark.kind === kind && distance(mark) <= reach);
  return near.sort((a, b) => distance(a) - distance(b))[0];
}

const inStay = () => view.shown.screen === "stay" && view.shown.answer;
let pressedAt;
frame.addEventListener("pointerdown", (event) => (pressedAt = event.clientX), true);
frame.addEventListener("click", (event) => {
  if (!inStay() || Math.abs(event.clientX - pressedAt) > CLICK_PX) return;
  const [mark, at] = [markAt(event), timeAt(event.clientX)];
  document.activeElement.blur(); // or Bokeh's focus ring stays around the traces
  act(() => (mark && mark.kind !== "reviewed" ? openEvent(mark) : openRaw({ at, recording: null })));
});
frame.addEventListener("pointermove", (event) => {
  const mark = inStay() && markAt(event);
  frame.title = mark ? nameOf(mark) + (mark.n > 1 ? ` and ${mark.n - 1} more` : "") : "";
});

// The moment under the pointer, and the drawn sample nearest to it on the row there or the one named.
function pointAt({ clientX, clientY }, channel) {
  const { rows = [], answer, start, stop } = view.shown;
  const { top, height } = byId("overlay").getBoundingClientRect();
  const at = Math.min(stop, Math.max(start, timeAt(clientX)));
  const away = (row) => Math.abs(row.middle - (clientY - top) / height);
  const row = rows.find(({ name }) => name === channel) ?? rows.toSorted((a, b) => away(a) - away(b))[0];
  const point = { at, recording: answer.recording, origin: start - answer.offset_s };
  if (!row) return point;
  let index = 0;
  row.xs.forEach((x, i) => Math.abs(x - at) < Math.abs(row.xs[index] - at) && (index = i));
  const isNear = Math.abs(row.xs[index] - at) < Math.max((stop - start) / 200, row.xs[1] - row.xs[0]);
  const value = isNear ? row.samples[index] + row.median : NaN;
  return { ...point, channel: row.name, unit: row.unit, value, y: row.ys[index] };
}

let hand; // while the button is down
let pointer; // its last event: what lies under it changes with the page
const hoveredPoint = () => pointer && pointAt(pointer, hand?.point.channel);
export const channelInHand = () => (hoveredPoint() ?? view.selection?.from)?.channel;

glass.onpointerdown = (event) => {
  if (event.button || !inRaw() || !view.shown.answer) return;
  glass.setPointerCapture(event.pointerId);
  const { anchor, recording } = view.shown.answer;
  hand = { x: event.clientX, point: pointAt(event), selects: event.shiftKey, anchor, recording };
};

glass.onpointermove = (event) => {
  if (!inRaw() || !view.shown.answer) return;
  pointer = event;
  if (hand && (hand.moved ||= Math.abs(event.clientX - hand.x) > CLICK_PX)) {
    if (hand.selects) view.selection = { from: hand.point, to: hoveredPoint() };
    else if (!isBusy()) drag(event);
  }
  drawSelection();
};

// The traces follow as fast as pages can be loaded, so no blank space ever slides in.
function drag({ clientX }) {
  const { x, anchor, recording } = hand;
  const at = anchor - (timeAt(clientX) - timeAt(x));
  act(() => go({ at, recording }));
}

glass.onpointerup = (event) => {
  if (!hand) return;
  if (!hand.moved) {
    const from = hand.selects && view.selection?.from;
    view.selection = from ? { from, to: pointAt(event, from.channel) } : { from: hand.point };
  } else if (!hand.selects) drag(event);
  hand = null;
  drawSelection();
};
glass.onpointercancel = glass.onpointerleave = () => {
  hand = pointer = null;
  drawSelection();
};

const number = (value) => (Math.abs(value) < 1000 ? value.toFixed(1) : value.toFixed(0)).replace("-", "−");
const amount = (value, unit) => (Number.isFinite(value) ? `${number(value)} ${unit}` : "no sample");

function readout(hovered) {
  const { from, to } = view.selection ?? {};
  const point = to ?? hovered ?? from;
  if (!point) return "";
  const parts = [`${(point.at - point.origin).toFixed(3)} s`];
  if (point.channel) parts.push(`${point.channel} ${amount(point.value, point.unit)}`);
  if (from && point.at !== from.at) {
    const seconds = Math.abs(point.at - from.at);
    const rise = point.value - from.value;
    parts.push(`Δ ${lengthOf(seconds)}` + (seconds < 2 ? ` (${number(1 / seconds)} Hz)` : ""));
    if (point.channel === from.channel && Number.isFinite(rise)) parts.push(`Δ ${amount(rise, point.unit)}`);
  }
  return parts.join(" · ");
}

export function drawSelection() {
  if (!inRaw() || !view.shown.answer) return glass.replaceChildren();
  const { start, stop } = view.shown;
  const across = (at) => Math.min(1.01, Math.max(-0.01, (at - start) / (stop - start)));
  const [parts, hovered] = [[], hoveredPoint()];
  if (view.selection) {
    const { from, to = from } = view.selection;
    const [left, right] = [across(Math.min(from.at, to.at)), across(Math.max(from.at, to.at))];
    parts.push(element("i", { className: "selection", style: { left: percent(left), width: percent(right - left) } }));
  }
  if (hovered && !hand?.moved) {
    const left = percent(across(hovered.at));
    parts.push(element("i", { className: "hair", style: { left } }));
    if (Number.isFinite(hovered.value)) parts.push(element("i", { className: "dot", style: { left, top: percent(hovered.y) } }));
  }
  const text = readout(hovered);
  glass.replaceChildren(...parts, element("output", { id: "readout", hidden: !text }, text));
}
