// Below the chart: the trends around what is shown, and an overview of the whole stay.

import { ask, byId, colourOf, element, say, unpack } from "./page.js";
import { act, go, inRaw, openRaw, stretch, view } from "./turns.js";

const AROUND_S = 600;
const RANGE_DB = 35;
const LEVELS = { awake: 0, REM: 1, N1: 2, N2: 3, asleep: 3, N3: 4 };
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const [INK, MUTED, GAP] = ["#1f2933", "#5b6875", "#e9ebee"];

// A canvas on which x is time and y runs from 0 at the top to 1.
class Strip {
  constructor(canvas, { start, stop }) {
    const { clientWidth: width, clientHeight: height } = canvas;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(this, { start, stop, width, height, pen: canvas.getContext("2d") });
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "10px system-ui, sans-serif";
    canvas.onclick = ({ offsetX }) => act(() => jump(start + (offsetX / width) * (stop - start), canvas));
  }

  x(at) {
    return ((at - this.start) / (this.stop - this.start)) * this.width;
  }

  box(start, stop, top, bottom, colour, least = 1) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.x(start), top * this.height, Math.max(least, this.x(stop) - this.x(start)), (bottom - top) * this.height);
  }

  text(text, x, y, colour = MUTED, align = "left") {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
    this.pen.fillText(text, x, y * this.height);
  }

  ticks(ticks, y) {
    for (const [at, label] of ticks) {
      const half = this.pen.measureText(label).width / 2;
      if (this.x(at) > half && this.x(at) < this.width - half) this.text(label, this.x(at), y, MUTED, "center");
    }
  }

  outline({ start, stop }, bottom, colour) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: 1.5 });
    this.pen.strokeRect(this.x(start), 1, Math.max(2, this.x(stop) - this.x(start)), bottom * this.height - 2);
  }
}

// In a zoomed stay the overview moves the view. Every other click opens the raw traces.
function jump(at, canvas) {
  const length = view.shown.stop - view.shown.start;
  const isZoomed = !inRaw() && length < view.patient.stop - view.patient.start;
  return isZoomed && canvas.id === "overview" ? go(stretch(at - length / 2, length)) : openRaw({ at, recording: null });
}

function drawOverview(answer, span) {
  const strip = new Strip(byId("overview"), span);
  strip.box(span.start, span.stop, 0, 0.6, "#cfd8e0");
  for (const [start, stop] of answer.gaps) strip.box(start, stop, 0, 0.6, "#f7f8f9");
  const heights = { reviewed: [0.45, 0.6], alarm: [0, 0.2], detection: [0.2, 0.45], seizure: [0, 0.45] };
  for (const [kind, [top, bottom]] of Object.entries(heights)) {
    for (const mark of answer.marks) if (mark.kind === kind) strip.box(mark.start, mark.stop, top, bottom, colourOf(mark), 2);
  }
  strip.ticks(answer.ticks, 0.82);
  strip.outline(view.shown, 0.6, "#0072b2");
}

function drawStages(strip, stages) {
  for (const { stage, automatic, start, stop } of stages) {
    const top = LEVELS[stage] / 5;
    const colour = stage === "REM" ? "#b3261e" : "#08426b";
    strip.box(start, stop, top, top + (stage === "asleep" ? 0.4 : 0.2), colour + (automatic ? "66" : ""));
  }
  ["W", "R", "N1", "N2", "N3"].forEach((name, level) => {
    strip.pen.font = "8px system-ui, sans-serif";
    strip.box(strip.start, strip.start, level / 5, (level + 1) / 5, "#ffffffcc", 15);
    strip.text(name, 1, (level + 0.55) / 5);
  });
}

function drawScore(strip, { values, threshold }) {
  const scores = unpack(values);
  const finite = scores.filter(Number.isFinite);
  const [low, high] = [Math.min(0, ...finite), Math.max(1.25 * (threshold ?? 0), ...finite) || 1];
  const y = (score) => 1 - (0.95 * (Math.min(score, high) - low)) / (high - low);
  const step = (strip.stop - strip.start) / scores.length;
  scores.forEach((score, index) => {
    const at = strip.start + index * step;
    const [top, colour] = Number.isNaN(score) ? [0, GAP] : [y(score), score >= (threshold ?? 0) ? "#a5467d" : "#d5b3c7"];
    strip.box(at, at + step, top, 1, colour, strip.x(at + step) - strip.x(at) + 0.5);
  });
  if (threshold !== null) strip.box(strip.start, strip.stop, y(threshold), y(threshold) + 1 / strip.height, "#1f293380");
  strip.text(Number(high.toPrecision(2)), 2, 0.2, INK);
}

function shade(share) {
  const place = Math.min(0.999, Math.max(0, share)) * (VIRIDIS.length - 1);
  const [below, above] = VIRIDIS.slice(Math.floor(place));
  return [...below.map((part, i) => part + (above[i] - part) * (place % 1)), 255];
}

function drawSpectrogram(strip, { decibels, n_bins, top_hz, error }) {
  strip.box(strip.start, strip.stop, 0, 1, GAP);
  if (error) return strip.text(error, strip.width / 2, 0.5, MUTED, "center");
  const values = unpack(decibels);
  const sorted = values.filter(Number.isFinite).sort();
  const top = 5 * Math.ceil((sorted[Math.floor(0.99 * (sorted.length - 1))] ?? 0) / 5);
  const image = new ImageData(values.length / n_bins, n_bins);
  values.forEach((value, index) => {
    const pixel = (n_bins - 1 - (index % n_bins)) * image.width + Math.floor(index / n_bins);
    if (!Number.isNaN(value)) image.data.set(shade(1 + (value - top) / RANGE_DB), 4 * pixel);
  });
  const sheet = new OffscreenCanvas(image.width, image.height);
  sheet.getContext("2d").putImageData(image, 0, 0);
  strip.pen.imageSmoothingEnabled = false;
  strip.pen.drawImage(sheet, 0, 0, strip.width, strip.height);
  for (const hz of [10, 20]) {
    const y = 1 - (hz / top_hz - 0.5 / n_bins);
    strip.box(strip.start, strip.start, y - 0.08, y + 0.08, "#1f2933aa", 34);
    strip.text(`${hz} Hz`, 2, y, "#fff");
  }
  byId("power").textContent = `${top - RANGE_DB} to ${top} dB µV²/Hz`.replaceAll("-", "−");
}

// The rows are laid out before their data comes, so that the traces above do not jump.
export function offerTrends({ has_stages, scores }) {
  const row = (name, className) => [element("span", { className: "lane-name", title: name }, name), element("canvas", { className })];
  byId("curves").replaceChildren(
    ...(has_stages ? row("sleep", "stages") : []),
    ...scores.flatMap((source) => row(scores.length > 1 ? `score, ${source}` : "score", "score")),
  );
}

function drawTrends(answer, span) {
  const draw = (canvas, painter, data) => {
    const strip = new Strip(canvas, span);
    painter(strip, data);
    if (inRaw()) strip.outline(view.shown, 1, canvas.id ? "#fff" : "#0072b2");
  };
  for (const canvas of document.querySelectorAll("canvas.stages")) {
    const automatic = answer.stages.filter((stage) => stage.automatic).length;
    const origin = !automatic ? "" : automatic < answer.stages.length ? " (pale: automatic)" : " (automatic)";
    canvas.previousSibling.textContent = canvas.previousSibling.title = `sleep${origin}`;
    draw(canvas, drawStages, answer.stages);
  }
  document.querySelectorAll("canvas.score").forEach((canvas, index) => {
    draw(canvas, drawScore, answer.scores.find(({ source }) => source === view.patient.scores[index]));
  });
  const { channel, channels = [] } = answer.spectrogram;
  if (String(channels) !== String([...byId("spectrum").options].map(({ value }) => value))) {
    byId("spectrum").replaceChildren(...channels.map((value) => element("option", { value }, value)));
  }
  byId("spectrum").value = channel;
  byId("power").textContent = "";
  draw(byId("spectrogram"), drawSpectrogram, answer.spectrogram);
  if (inRaw()) new Strip(byId("trend-axis"), span).ticks(answer.ticks, 0.55);
}

// Ten minutes around the page, which move on in steps so that paging does not reload them.
function aroundPage({ anchor, recording }) {
  const { start: first, stop: last, dated } = view.patient.recordings.find(({ name }) => name === recording);
  const bounds = dated ? view.patient.recordings.filter((r) => r.dated) : [{ start: first, stop: last }];
  const [earliest, latest] = [Math.min(...bounds.map((r) => r.start)), Math.max(...bounds.map((r) => r.stop))];
  const middle = (Math.round((4 * anchor) / AROUND_S) * AROUND_S) / 4;
  const start = Math.max(earliest, Math.min(middle - AROUND_S / 2, latest - AROUND_S));
  // A short clip fills the width.
  const inside = bounds.filter((r) => r.stop >= start && r.start <= start + AROUND_S);
  const from = Math.max(start, Math.min(...inside.map((r) => r.start)));
  const to = Math.min(start + AROUND_S, Math.max(...inside.map((r) => r.stop)));
  return { start: from, stop: Math.max(from + 1, to) };
}

// Loads aside from the queue of actions, so that paging never waits. Only the latest wish counts.
function loader(what, holder, draw) {
  let [wanted, loaded, isLoading] = [null, {}, false];
  return async (query, version) => {
    wanted = { query, key: JSON.stringify([query, version]), patient: view.patient };
    if (isLoading) return;
    holder.ariaBusy = String((isLoading = true));
    while (loaded.key !== wanted.key || loaded.patient !== wanted.patient) {
      const asked = wanted;
      holder.classList.add("stale");
      loaded = { ...asked, answer: await ask(what, asked.query).catch((error) => say("error", error.message)) };
    }
    holder.ariaBusy = String((isLoading = false));
    if (!loaded.answer) loaded = {};
    else if (view.patient === loaded.patient && holder.clientWidth) {
      holder.classList.remove("stale");
      draw(loaded.answer, loaded.query);
    }
  };
}

const loadOverview = loader("overview", byId("overview"), drawOverview);
const loadTrends = loader("trends", byId("trends"), drawTrends);

export function showStrips(state) {
  const { patient, shown } = view;
  const width = Math.min(1600, Math.max(200, byId("overview").clientWidth));
  const version = [patient.changes, patient.counts];
  loadOverview({ patient: patient.name, columns: width, ...stretch(patient.start, Infinity) }, version);
  if (byId("trends").hidden) return;
  loadTrends({
    patient: patient.name,
    columns: Math.min(800, width),
    ...(inRaw() ? aroundPage(shown.answer) : { start: shown.start, stop: shown.stop }),
    montage: state.montage,
    channel: state.spectrum ?? (inRaw() ? shown.events.candidate?.channel : state.channel),
  });
}
