// The list of events, and the choices that depend on the patient.

import { KINDS, address, byId, colourOf, element, lengthOf, nameOf } from "./page.js";
import { act, openEvent } from "./turns.js";

const SIGNS = { confirmed: "✓ ", rejected: "✗ " };
const option = (value, text) => element("option", { value }, text);

export function offerChoices(patient) {
  const group = (label, options) => element("optgroup", { label }, ...options);
  const bands = Object.entries(patient.bands).map(([band, title]) => option(`band:${band}`, title));
  const channels = patient.channels.map((name) => option(`channel:${name}`, `${name}, all bands`));
  byId("rows").replaceChildren(group("Every channel in", bands), group("One channel", channels));
  byId("rows").disabled = !channels.length;
  byId("recording").replaceChildren(
    option("", "open…"),
    ...patient.recordings.map(({ name }) => option(name, name)),
  );
}

// Gives the choice that holds. A review begins with the likeliest candidates.
export function offerKinds({ lanes, counts, queues }, wanted, isReview) {
  // Spikes come by the thousand, so they are stepped through only on request.
  const main = lanes.filter((kind) => kind !== "spike" && kind !== "reviewed");
  const inTime = [
    ...(main.length > 1 ? [[String(main), counts.spike ? "all but spikes" : "all"]] : []),
    ...lanes.map((kind) => [kind, `${KINDS[kind].plural} (${counts[kind]})`]),
  ];
  const byScore = queues.map((queue) => {
    const [, kind, source] = /^(\w+):(.*)$/s.exec(queue);
    const isOnlyOne = queues.filter((other) => other.startsWith(kind)).length === 1;
    return [queue, `${KINDS[kind].plural} by score${isOnlyOne ? "" : `, ${source}`}`];
  });
  const [select, choices] = [byId("kinds"), isReview ? [...byScore, ...inTime] : [...inTime, ...byScore]];
  if (String(choices) !== String([...select.options].map((o) => [o.value, o.textContent]))) {
    select.replaceChildren(...choices.map((choice) => option(...choice)));
  }
  return (select.value = choices.some(([value]) => value === wanted) ? wanted : choices[0][0]);
}

function summaryOf(event) {
  const seconds = event.stop - event.start;
  const channels = event.channel && event.channel + (event.n > 1 ? ` +${event.n - 1}` : "");
  const score = event.score !== null && `score ${Number(event.score.toPrecision(3))}`;
  const name = "rank" in event ? `${SIGNS[event.verdict] ?? ""}${event.rank + 1}. ${score || event.kind}` : nameOf(event);
  return [name, seconds >= 1 && lengthOf(seconds), channels, event.mark?.note].filter(Boolean).join(", ");
}

export function listEvents({ listed, first, total, previous, next, n_open, candidate }, at) {
  const byScore = n_open !== undefined;
  const isCurrent = (event) => (byScore ? event.row === candidate?.row : Math.abs(event.start - at) < 1e-3);
  const items = listed.map((event) => {
    const link = element(
      "a",
      {
        href: address({ at: event.start, recording: event.recording, focus: event.row }),
        title: event.source && `From ${event.source}`,
        className: event.verdict ?? "",
        ariaCurrent: String(isCurrent(event)),
        style: { borderColor: colourOf(event) },
        onclick: (click) => {
          if (click.ctrlKey || click.metaKey) return;
          click.preventDefault();
          act(() => openEvent(event));
        },
      },
      summaryOf(event),
      element("small", {}, event.when),
    );
    return element("li", {}, link);
  });
  const list = byId("events");
  list.replaceChildren(...items);
  const near = byScore ? items[listed.findIndex(isCurrent)] : (items[listed.findIndex((event) => event.start >= at - 1e-3)] ?? items.at(-1));
  const hidden = near && (near.offsetTop < list.scrollTop || near.offsetTop + near.offsetHeight > list.scrollTop + list.clientHeight);
  if (hidden) list.scrollTop = near.offsetTop - list.clientHeight / 3;
  const part = total > listed.length ? `${first + 1} to ${first + listed.length} of ${total}` : total ? "" : "None";
  byId("event-count").textContent = byScore ? `${n_open} of ${total} undecided` : part;
  byId("previous-event").disabled = !previous;
  byId("next-event").disabled = !next;
}
