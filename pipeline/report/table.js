// The table of jobs. All rows are data; only one page of them is ever in the document.
"use strict";

const PAGE = 15;
const { columns, rows, successes } = JSON.parse(document.getElementById("rows").textContent);
const [search, statusChoice, previous, next, position] = ["search", "status", "previous", "next", "position"]
  .map((id) => document.getElementById(id));
const headers = [...document.querySelectorAll("#jobs th")];
const statusPlace = columns.findIndex((column) => column.kind === "status");
const collator = new Intl.Collator("en", { numeric: true });
const haystacks = new Map(rows.map((row) => [row, row.join("\n").toLowerCase()]));
let matching = rows;
let first = 0;

const rounded = (value) => Number(value.toPrecision(3));
const FORMATS = {
  option: String,
  count: (value) => value.toLocaleString("en"),
  // A whole objective comes as text, because a JavaScript number would lose its last digits.
  objective: (value) => typeof value === "string"
    ? BigInt(value).toLocaleString("en") : String(Number(value.toPrecision(10))),
  small: (value) => value !== 0 && Math.abs(value) < 1e-3 ? rounded(value).toExponential() : rounded(value),
  seconds: (value) => value < 1 ? `${rounded(value * 1000)} ms` : `${rounded(value)} s`,
  bytes: (value) => `${Math.round(value / 1e6).toLocaleString("en")} MB`,
};

function draw() {
  const body = document.createElement("tbody");
  for (const row of matching.slice(first, first + PAGE)) {
    const line = body.insertRow();
    columns.forEach(({ kind }, place) => {
      const cell = line.insertCell();
      const value = row[place];
      if (value === null) return;
      cell.textContent = kind in FORMATS ? FORMATS[kind](value) : value;
      cell.title = value;
      if (kind in FORMATS) cell.className = "number";
      if (kind === "status") cell.className = successes.includes(value) ? "status good" : "status bad";
    });
  }
  document.querySelector("#jobs tbody").replaceWith(body);
  const last = Math.min(first + PAGE, matching.length);
  const [from, to, all] = [first + 1, last, matching.length].map(FORMATS.count);
  position.textContent = matching.length ? `${from}–${to} of ${all}` : "No job matches";
  previous.disabled = first === 0;
  next.disabled = last === matching.length;
}

function filter() {
  const words = search.value.toLowerCase().split(/\s+/);
  matching = rows.filter((row) => [row[statusPlace], ""].includes(statusChoice.value)
    && words.every((word) => haystacks.get(row).includes(word)));
  first = 0;
  draw();
}

function sortBy(place) {
  const sign = headers[place].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headers.forEach((header) => header.removeAttribute("aria-sort"));
  headers[place].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const exact = (value) => typeof value === "string" ? BigInt(value) : value;
  const compare = columns[place].kind in FORMATS
    ? (a, b) => (exact(a) > exact(b)) - (exact(a) < exact(b)) : collator.compare;
  // Empty cells go last in either direction.
  rows.sort(({ [place]: a }, { [place]: b }) =>
    a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b));
  filter();
}

headers.forEach((header, place) => header.addEventListener("click", () => sortBy(place)));
search.addEventListener("input", filter);
statusChoice.addEventListener("change", filter);
previous.addEventListener("click", () => { first -= PAGE; draw(); });
next.addEventListener("click", () => { first += PAGE; draw(); });
filter();
