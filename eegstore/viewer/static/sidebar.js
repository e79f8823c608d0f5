// The list of events, and the choices that depend on the patient.

import { KINDS, address, byId, colourOf, element, nameOf } from "./page.js";

export const opening = (event) => ({ at: event.start, recording: event.recording });
const option = (value, text) => element("option", { value }, text);

export function offerChoices(patient) {
  const group = (label, options) => element("optgroup", { label }, ...options);
  const bands = Object.entries(patient.bands).map(([band, title]) => option(`band:${band}`, title));
  const channels = patient.channels.map((name) => option(`channel:${name}`, `${name}, all bands`));
  byId("rows").replaceChildren(group("Every channel in", bands), group("One channel", channels));
  byId("rows").disabled = !channels.length;

  // Spikes come by the thousand, so they are stepped through only on request.
  const main = patient.lanes.filter((kind) => kind !== "spike");
  byId("kinds").replaceChildren(
    ...(main.length > 1 ? [option(main, patient.counts.spike ? "all but spikes" : "all")] : []),
    ...patient.lanes.map((kind) => option(kind, `${KINDS[kind].plural} (${patient.counts[kind]})`)),
  );
  byId("recording").replaceChildren(
    option("", "open…"),
    ...patient.recordings.map(({ name }) => option(name, name)),
  );
}

export function listEvents({ listed, first, total, previous, next }, at) {
  const items = listed.map((event) => {
    const seconds = event.stop - event.start;
    const length = seconds >= 1 ? `, ${Math.round(seconds)} s` : "";
    const link = element(
      "a",
      {
        href: address(opening(event)),
        title: event.source && `From ${event.source}`,
        ariaCurrent: String(Math.abs(event.start - at) < 1e-3),
        style: { borderColor: colourOf(event) },
      },
      nameOf(event) + length + (event.channel && `, ${event.channel}`),
      element("small", {}, event.when),
    );
    return element("li", {}, link);
  });
  const list = byId("events");
  list.replaceChildren(...items);
  const near = items[listed.findIndex((event) => event.start >= at - 1e-3)] ?? items.at(-1);
  const hidden = near && (near.offsetTop < list.scrollTop || near.offsetTop + near.offsetHeight > list.scrollTop + list.clientHeight);
  if (hidden) list.scrollTop = near.offsetTop - list.clientHeight / 3;
  const part = `${first + 1} to ${first + listed.length} of ${total}`;
  byId("event-count").textContent = total > listed.length ? part : total ? "" : "None";
  byId("previous-event").disabled = !previous;
  byId("next-event").disabled = !next;
}
