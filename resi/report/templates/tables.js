"use strict";
// This script lets a reader sort, filter and download tables. Every table is complete without it.
const FEWEST_ROWS_TO_FILTER = 20;
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });
const textOf = (cell) => cell.textContent.trim();
const plain = (text) => text.replaceAll("−", "-").replace(/(\d),(?=\d{3})/g, "$1");
const isText = (cell) => cell.classList.contains("text");

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function sortKey(cell) {
  const text = textOf(cell);
  // "<0.001" belongs just below 0.001.
  return isText(cell) ? text : parseFloat(plain(text).replace("<", "")) * (text[0] === "<" ? 0.5 : 1);
}

function sortBy(table, head) {
  const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = table.tBodies[0];
  const keyed = [...body.rows].map((row) => [sortKey(row.cells[head.cellIndex]), row]);
  keyed.sort(([a], [b]) =>
    isText(head) ? sign * collator.compare(a, b) : isNaN(a) - isNaN(b) || sign * (a - b) || 0);
  body.replaceChildren();
  for (const [, row] of keyed) body.append(row);
}

function filter(table, query) {
  const words = plain(query).toLowerCase().split(/\s+/);
  const rows = [...table.tBodies[0].rows];
  for (const row of rows) {
    const text = plain([...row.cells].map(textOf).join(" ")).toLowerCase();
    row.hidden = !words.every((word) => text.includes(word));
  }
  return query ? `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows` : "";
}

function csvCell(cell) {
  let text = textOf(cell);
  if (!isText(cell) && /^-?[\d.]+(e[-+]\d+)?$/.test(plain(text))) return plain(text);
  if (/^[=+\-@]/.test(text)) text = "'" + text;
  return `"${text.replaceAll('"', '""')}"`;
}

function download(table) {
  const lines = [...table.rows].filter((row) => !row.hidden).map((row) =>
    [...row.cells].filter((cell) => !cell.classList.contains("plot")).map(csvCell).join(","));
  // The byte-order mark tells Excel that this is UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", lines.join("\n"), "\n"], { type: "text/csv" }));
  const name = table.getAttribute("aria-label").split(":")[0].replace(/[^\p{L}\p{N}]+/gu, "-");
  element("a", { href, download: `${name.slice(0, 80).toLowerCase()}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
}

for (const table of document.querySelectorAll(".table table")) {
  const tools = element("div", { className: "tools" });
  const rows = table.classList.contains("sortable") ? table.tBodies[0].rows.length : 0;
  for (const head of rows > 1 ? table.tHead.querySelectorAll("th:not(.plot)") : []) {
    const button = element("button", { type: "button", title: "Sort by this column" });
    button.append(...head.childNodes);
    head.append(button);
    head.addEventListener("click", () => sortBy(table, head));
  }
  if (rows >= FEWEST_ROWS_TO_FILTER) {
    const count = element("span", { role: "status" });
    const input = element("input", { type: "search", placeholder: "Filter rows", ariaLabel: "Filter rows" });
    input.addEventListener("input", () => (count.textContent = filter(table, input.value.trim())));
    tools.append(count, input);
  }
  tools.append(element("button", { type: "button", textContent: "Download CSV", onclick: () => download(table) }));
  (table.closest(".scroll") ?? table).before(tools);
}
