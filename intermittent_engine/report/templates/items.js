// The plan's list of items, and the page of one item. The user's text only ever becomes text nodes.
"use strict";
const PAGE = 15, SIDE = 1000;
const byId = id => document.getElementById(id);
const {columns, items, sentences, periods, past} = JSON.parse(byId("item-data").textContent);
const [search, view, list, dialog] = ["search", "view", "item-rows", "item"].map(byId);
const headers = [...byId("item-headers").children];
const names = new Intl.Collator(undefined, {numeric: true});
const numbers = new Intl.NumberFormat("en", {maximumFractionDigits: 2});
const wholes = new Intl.NumberFormat("en", {maximumFractionDigits: 0});
const short = new Intl.NumberFormat("en", {notation: "compact"});
const amount = value => value === null ? "" : (Math.abs(value) < 100 ? numbers : wholes).format(value);
const known = new Map(items.map(item => [item.cells[0], item]));
let ordered = items, found = items, first = 0, current = null;

function element(tag, attributes, ...children) {
  const isDrawn = ["svg", "line", "text", "path", "title"].includes(tag);
  const made = isDrawn ? document.createElementNS(byId("chart").namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function filter() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  found = ordered.filter(item => {
    item.text ??= item.cells.filter((_, at) => columns[at].isText).join(" ").toLowerCase();
    return (!view.value || item.tags.includes(view.value)) && words.every(word => item.text.includes(word));
  });
  showFrom(0);
}

function sortBy(at) {
  const {isText} = columns[at], before = headers[at].getAttribute("aria-sort");
  const ascends = before ? before === "descending" : isText;
  const compare = isText ? names.compare : (a, b) => a - b;
  ordered = [...items].sort(({cells: {[at]: a}}, {cells: {[at]: b}}) =>
    (a === null) - (b === null) || (ascends ? compare(a, b) : compare(b, a)));
  headers.forEach(header => header.removeAttribute("aria-sort"));
  headers[at].setAttribute("aria-sort", ascends ? "ascending" : "descending");
  filter();
}

function showFrom(start) {
  if (start < 0 || (start && start >= found.length)) return;
  first = start;
  const shown = found.slice(first, first + PAGE);
  list.replaceChildren(...shown.map(({cells: [id, ...cells], tags}) => element("tr", {},
    element("th", {scope: "row"}, element("button", {"data-item": id}, id)),
    ...cells.map((cell, at) => columns[at + 1].isText
      ? element("td", {class: "text"}, cell ?? "") : element("td", {}, amount(cell))),
    element("td", {class: "text"}, ...tags.filter(tag => tag !== "order").map(tag => element("mark", {class: tag}, tag))))));
  byId("count").textContent = found.length
    ? `${amount(first + 1)} to ${amount(first + shown.length)} of ${amount(found.length)}` : "No item matches.";
  byId("earlier").ariaDisabled = !first;
  byId("later").ariaDisabled = first + PAGE >= found.length;
}

function open(item) {
  if (!item) return;
  current = item;
  const [answer, ...reasons] = item.says.map(number => sentences[number]);
  byId("item-name").textContent = item.cells[0];
  byId("item-about").textContent = item.cells.filter((cell, at) => at && cell && columns[at].isText).join(" · ");
  byId("item-answer").textContent = answer[1];
  byId("reasons").replaceChildren(...reasons.map(([topic, text]) =>
    element("div", {class: topic === "Review" ? "check" : ""}, element("dt", {}, topic), element("dd", {}, text))));
  draw(item);
  if (dialog.open) return;
  dialog.showModal();
  byId("close").focus();
}

// A series is numbers between commas, with nothing for 0 and NaN for a missing period.
function draw({series, level}) {
  const [history, mean, high] = series.map(text => text === null ? [] : text.split(",").map(Number));
  byId("figure").hidden = !history.length;
  byId("gaps").hidden = !history.some(Number.isNaN);
  const most = Math.max(...[...history, ...mean, ...high, level].filter(Number.isFinite), 1);
  const power = 10 ** Math.floor(Math.log10(most / 4));
  const step = Math.max([1, 2, 5, 10].find(factor => 4 * factor * power >= most) * power, 1);
  const top = Math.ceil(most / step) * step;
  const x = period => SIDE * period / periods.length, y = value => SIDE * (1 - value / top);
  const percent = place => `${100 * place / SIDE}%`;
  const bar = (style, period, value, gap, label) => element("path",
    {class: `bars ${style}`, d: `M${x(period + gap)} ${SIDE}V${y(value)}H${x(period + 1 - gap)}V${SIDE}z`},
    element("title", {}, `${periods[period]}: ${label}`));
  const marks = [
    ...history.map((value, at) => Number.isNaN(value)
      ? bar("c7 pale", at, top, 0, "no record") : bar("c0", at, value, .1, amount(value))),
    ...high.map((value, at) => bar("c2 pale", past + at, value, .1, `up to ${amount(value)}`)),
    ...mean.map((value, at) => bar("c2", past + at, value, .1, `${amount(value)} expected`)),
    element("path", {class: "line faint", d: `M${x(past)} 0V${SIDE}`}),
    element("path", {class: "line dashed c1", d: level === null ? "" : `M0 ${y(level)}H${SIDE}`}),
  ];
  const axes = [], stride = Math.ceil(periods.length / (innerWidth < 600 ? 36 : 72)) * (periods.length > 30 ? 12 : 6);
  for (let value = 0; value <= top; value += step) {
    const at = percent(y(value));
    axes.push(element("line", {x2: "100%", y1: at, y2: at, class: value ? "" : "zero"}),
      element("text", {class: "y", x: -7, y: at, dy: 4}, short.format(value)));
  }
  for (let at = past % stride; at < periods.length; at += stride)
    axes.push(element("text", {x: percent(x(at + .5)), y: "100%", dy: 18}, periods[at]));
  byId("chart").replaceChildren(...axes, element("svg", {viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none"}, ...marks));
}

const move = step => open(found[found.indexOf(current) + step]);
const buttons = () => [...list.querySelectorAll("button")];

search.oninput = view.onchange = filter;
headers.slice(0, columns.length).forEach((header, at) => header.onclick = () => sortBy(at));
byId("earlier").onclick = () => showFrom(first - PAGE);
byId("later").onclick = () => showFrom(first + PAGE);
byId("previous").onclick = () => move(-1);
byId("next").onclick = () => move(1);
byId("close").onclick = () => dialog.close();
document.onclick = ({target}) => target === dialog ? dialog.close() : open(known.get(target.dataset?.item));
document.onkeydown = event => {
  const {key, target} = event, row = buttons().indexOf(target);
  const step = {ArrowDown: 1, ArrowUp: -1}[key], turn = {ArrowRight: 1, ArrowLeft: -1}[key];
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (dialog.open && turn) move(turn);
  else if (dialog.open) return;
  else if (key === "/" && target !== search) search.select(), search.focus();
  else if (key === "Enter" && target === search) open(known.get(search.value.trim()) ?? found[0]);
  else if (step && (target === search || row >= 0)) (row + step < 0 ? search : buttons()[row + step])?.focus();
  else return;
  event.preventDefault();
};
// Other tables name items too. Those beyond the list's cut stay plain text.
for (const cell of document.querySelectorAll(".linked tbody th"))
  if (known.has(cell.textContent)) cell.replaceChildren(element("button", {"data-item": cell.textContent}, cell.textContent));
filter();
