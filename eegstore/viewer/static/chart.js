// Draws envelopes and raw traces into the Bokeh figure that plot.py defines.

import { KINDS, ask, byId, colourOf, element, nameOf, percent, unpack } from "./page.js";

const LANE_PX = 17;
const GAP = "#e9ebee";
export const GAINS = [5, 10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, 2000, 5000];

let model;
let drawing = false;

// `onMove` hears of dragging and zooming, but not of the ranges that are set here.
export async function embed(onMove) {
  await Bokeh.embed.embed_item(await ask("plot"), "plot");
  model = (name) => Bokeh.documents[0].get_model_by_name(name);
  const range = model("plot").x_range;
  for (const end of [range.properties.start, range.properties.end]) {
    end.change.connect(() => drawing || onMove(range.start, range.end));
  }
}

export function timeAt(clientX) {
  const { left, width } = byId("overlay").getBoundingClientRect();
  const { start, end } = model("plot").x_range;
  return start + ((clientX - left) / width) * (end - start);
}

export const laneAt = (clientY) =>
  Math.floor((clientY - byId("overlay").getBoundingClientRect().top) / LANE_PX);

// What is to be drawn. Heights are shares of the frame, from its top.
class Scene {
  constructor(start, stop, answer) {
    Object.assign(this, { start, stop, ticks: answer.ticks, labels: [], overlay: [] });
    this.sources = { behind: [], areas: [], lines: [], marks: [] };
    for (const [left, right] of answer.gaps) this.box("behind", left, right, 0, 1, GAP);
  }

  box(source, left, right, top, bottom, color) {
    this.sources[source].push({ left, right, top, bottom, color });
  }

  line(xs, ys, color, width = 1) {
    this.sources.lines.push({ xs, ys, color, width });
  }

  label(text, y, properties = {}) {
    const style = { top: percent(y), ...properties.style };
    const tag = properties.onclick ? "button" : "span";
    this.labels.push(element(tag, { title: text, ...properties, style }, text));
  }

  show() {
    if (model) {
      drawing = true;
      model("plot").x_range.setv({ start: this.start, end: this.stop });
      drawing = false;
      model("ticker").ticks = this.ticks.map(([at]) => at);
      model("axis").major_label_overrides = new Map(this.ticks);
      for (const [name, items] of Object.entries(this.sources)) {
        const columns = model(name).columns().map((key) => [key, items.map((item) => item[key])]);
        model(name).data = Object.fromEntries(columns);
      }
    }
    byId("labels").replaceChildren(...this.labels);
    byId("overlay").replaceChildren(...this.overlay);
  }
}

export const clear = () => new Scene(0, 1, { ticks: [], gaps: [] }).show();

const laneHeight = () => LANE_PX / byId("overlay").clientHeight;
const times = (packed, origin) => Float64Array.from(unpack(packed), (x) => x + origin);

export function drawStay(start, stop, answer, { lanes, guides, visited, titleOf, onRow }) {
  const scene = new Scene(start, stop, answer);
  const lane = laneHeight();
  lanes.forEach((kind, index) => {
    scene.label(KINDS[kind].plural, (index + 0.5) * lane, { className: "lane-name" });
  });
  const top = (lanes.length + 0.3) * lane;
  const busiest = Math.max(1, ...answer.marks.filter((m) => m.kind === "spike").map((m) => m.n));
  for (const mark of answer.marks) {
    const floor = (lanes.indexOf(mark.kind) + 0.85) * lane;
    const share = mark.kind === "spike" ? 0.15 + (0.85 * mark.n) / busiest : 1;
    scene.box("marks", mark.start, mark.stop, floor - 0.7 * lane * share, floor, colourOf(mark));
    if (mark.kind === "seizure") {
      const right = Math.max(mark.stop, mark.start + (stop - start) / 600);
      scene.box("behind", mark.start, right, top, 1, "#fbdcc4");
    }
  }
  const xs = answer.rows.length ? times(answer.x, start) : [];
  const pitch = (1 - top) / answer.rows.length;
  const roomy = pitch > 3 * lane;
  answer.rows.forEach((row, index) => {
    const floor = top + (index + 1) * pitch;
    const y = (height) => floor - 0.94 * pitch * height;
    const [lower, upper, rise] = [row.lower, row.upper, row.rise].map(unpack);
    // Where there is no epoch, both edges lie on the floor and enclose nothing.
    const edge = (heights) => Array.from(heights, (height) => y(height || 0));
    if (xs.length) {
      const ys = [...edge(upper), ...edge(lower).reverse()];
      scene.sources.areas.push({ xs: [...xs, ...[...xs].reverse()], ys });
    }
    for (const [microvolts, height] of Object.entries(guides)) {
      if (!roomy && microvolts !== "10") continue;
      scene.line([start, stop], [y(height), y(height)], "#1f293324");
      const style = { top: percent(y(height)) };
      const text = microvolts === "50" ? "50 µV" : microvolts;
      if (roomy) scene.overlay.push(element("span", { className: "guide", style }, text));
    }
    scene.line([start, stop], [floor, floor], "#aab3bc");
    scene.line(xs, Float64Array.from(rise, y), "#08426b");
    scene.label(titleOf(row.name), floor - pitch / 2, { onclick: () => onRow(row.name) });
  });
  if (visited !== undefined) scene.line([visited, visited], [0, 1], "#0072b2", 2);
  scene.show();
}

function spread(values, share) {
  const sizes = values.filter(Number.isFinite).map(Math.abs).sort();
  return sizes[Math.floor(share * (sizes.length - 1))] || 0;
}

// A gain at which a typical channel just fills its row, in the first `share` of this page.
export function fittingGain(answer, share) {
  const rows = answer.groups.flatMap((group) => group.rows).filter((row) => row.is_eeg);
  const spreads = Float32Array.from(rows, (row) => {
    const values = unpack(row.values);
    return spread(values.subarray(0, Math.ceil(share * values.length)), 0.95);
  });
  const wanted = (rows.length < 8 ? 4 : 2) * spread(spreads, 0.6); // tall rows need more air
  if (!wanted) return undefined;
  return GAINS.find((gain) => gain >= wanted) ?? GAINS.at(-1);
}

// Gives the rows as they are drawn, for the cursor.
export function drawRaw(answer, gain, { candidate, mark, onRow, onTag }) {
  const { start, stop } = answer;
  const scene = new Scene(start, stop, answer);
  const rows = answer.groups.flatMap(({ x, rows }) => {
    const xs = times(x, start);
    return rows.map((row) => ({ ...row, xs }));
  });
  const top = laneHeight();
  const pitch = (1 - top) / (rows.length + 0.5);
  const middle = (index) => top + (index + 0.75) * pitch;
  rows.forEach((row, index) => {
    const values = unpack(row.values);
    // EEG is drawn negative up. Other signals are positive up, and fitted to their row.
    const perRow = row.is_eeg ? gain : -2 * spread(values, 1) || 1;
    const ys = Float64Array.from(values, (value) => middle(index) + (value / perRow) * pitch);
    scene.line(row.xs, ys, row.is_eeg ? sideColour(row.name) : "#2e7d5b");
    const hiding = { title: `Hide ${row.name}`, onclick: () => onRow(row.name) };
    scene.label(row.is_eeg ? row.name : `${row.name} (fitted)`, middle(index), hiding);
    Object.assign(row, { samples: values, ys, middle: middle(index) });
  });
  const origin = start - answer.offset_s;
  const isInHand = (event) =>
    event.mark
      ? JSON.stringify(event.mark) === JSON.stringify(mark ?? candidate?.mark)
      : event.kind === candidate?.kind &&
        candidate.members.some((m) => m.channel === event.channel && Math.abs(origin + m.onset - event.start) < 1e-4);
  const tag = (event, place, className = "tag") => {
    const left = percent(Math.max(0, (event.start - start) / (stop - start)));
    const style = { left, color: colourOf(event), marginLeft: "2px", ...place };
    const continued = event.start < start && event.kind !== "reviewed";
    const text = nameOf(event) + (continued ? ", continued" : "") + (event.mark?.note ? `: ${event.mark.note}` : "");
    const onclick = event.mark || event.kind === "detection" ? () => onTag(event) : null;
    const properties = { className, style, onclick, ariaCurrent: String(isInHand(event)) };
    scene.overlay.push(element(onclick ? "button" : "span", properties, text));
  };
  let nTags = 0;
  for (const event of answer.events) {
    const colour = colourOf(event);
    const index = rows.findIndex((row) => row.name === event.channel);
    const [above, below] = [middle(index) - pitch / 2, middle(index) + pitch / 2];
    if (event.kind === "spike" && index >= 0) {
      scene.box("behind", event.start, event.stop, above, below, isInHand(event) ? "#f0b429cc" : "#f0b42955");
    } else if (event.kind === "spike") {
      scene.box("marks", event.start, event.stop, top / 4, top / (isInHand(event) ? 1 : 2), colour);
    } else if (event.kind === "reviewed") {
      scene.box("marks", event.start, event.stop, 1 - top / 6, 1, colour);
      tag(event, { bottom: event.outcome === "rejected" ? `${LANE_PX + 4}px` : "4px" });
    } else if (event.kind === "mark" && index >= 0) {
      scene.box("behind", event.start, event.stop, above, below, `${colour}30`);
      const after = event.outcome === "artefact" ? {} : { left: percent((event.stop - start) / (stop - start)) };
      tag(event, { top: percent(above), ...after }, "tag on-trace");
    } else {
      const shade = event.kind === "seizure" ? "#fbdcc459" : `${colour}12`;
      scene.box("behind", event.start, event.stop, 0, 1, shade);
      scene.line([event.start, event.start], [0, 1], colour, 2);
      if (event.stop > event.start) scene.line([event.stop, event.stop], [0, 1], colour);
      tag(event, { top: `${LANE_PX * (nTags++ % 4)}px` });
    }
  }
  if (rows.some((row) => row.is_eeg)) {
    const style = { height: percent(pitch) };
    scene.labels.push(element("span", { className: "scale", style }, `${gain} µV`));
  }
  scene.show();
  return rows;
}

// In the 10-20 system odd numbers are on the left of the head, and even ones on the right.
// A pair that crosses the midline is on neither side.
function sideColour(name) {
  const numbers = name.replace(/-A[12]$/i, "").split("-").map((end) => /^(?:Fp|AF|FT|FC|TP|CP|PO|[FCTPOA])(\d+)$/i.exec(end)?.[1]);
  const sides = new Set(numbers.filter(Boolean).map((number) => number % 2));
  return sides.size !== 1 ? "#1f2933" : sides.has(1) ? "#0b4f8a" : "#8f2a1c";
}
