// The list of patients.

import { KINDS, byId, element } from "./page.js";

const ATTRIBUTES = ["person", "gender", "age", "focus"];

export function showCohort({ patients, marks }) {
  // A patient whom the results do not name may never have been searched, so that is not 0.
  const count = (n) => n?.toLocaleString("en") ?? "–";
  const hours = (h) => (h < 0.1 ? `${Math.round(3600 * h)} s` : `${h.toFixed(1)} h`);
  const described = ATTRIBUTES.filter((key) => patients.some((p) => p.attributes[key] != null));
  const kinds = Object.keys(KINDS).filter(
    (kind) => kind === "seizure" || patients.some((p) => kind in p.counts),
  );
  const link = ({ patient }) => `#${new URLSearchParams({ patient })}`;
  const columns = [
    ["patient", "", (p) => element("a", { href: link(p) }, p.patient)],
    ...described.map((key) => [key, "", (p) => String(p.attributes[key] ?? "")]),
    ["recordings", "number", (p) => count(p.n_recordings)],
    ["recorded", "number", (p) => hours(p.hours)],
    ...kinds.map((kind) => [KINDS[kind].plural, "number", (p) => count(p.counts[kind])]),
    ...(marks ? [["marked seizures", "number", (p) => count(p.progress.seizures)]] : []),
    ...(marks ? [["reviewed", "number", (p) => hours(p.progress.hours)]] : []),
  ];
  const headings = columns.map(([name, className]) =>
    element("th", { className }, name[0].toUpperCase() + name.slice(1)),
  );
  const rows = patients.map((patient) => {
    const cells = columns.map(([, className, cell]) => element("td", { className }, cell(patient)));
    const onclick = ({ target }) => target.closest("a") || (location.hash = link(patient));
    return element("tr", { onclick }, ...cells);
  });
  document.querySelector("thead").replaceChildren(element("tr", {}, ...headings));
  document.querySelector("tbody").replaceChildren(...rows);
  byId("saved-in").textContent = marks ? `Marks are saved in ${marks}` : "Read-only. To review, add --marks DIR.";
  const search = byId("search");
  search.oninput = () => {
    const typed = search.value.trim().toLowerCase();
    patients.forEach((p, i) => (rows[i].hidden = !p.patient.toLowerCase().includes(typed)));
  };
  search.oninput();
}
