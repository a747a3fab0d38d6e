// Building blocks of both pages. Text only ever enters as text nodes, never as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const card = (title, ...children) => html("section", {}, html("h2", {}, title), children);
const note = (text) => html("p", { class: "note" }, text);
const tag = (state, text) => html("span", { class: `tag ${state}` }, text);

function table(headings, rows) {
  const row = (kind, cells) => html("tr", {}, cells.map((cell) => html(kind, {}, cell)));
  const body = rows.map((cells) => row("td", cells));
  return html("div", { class: "scroll" }, html("table", {}, row("th", headings), body));
}

const UNKNOWN = "–";
const PREFIXES = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];

function figure(value, digits = 3) {
  if (!Number.isFinite(value)) return UNKNOWN;
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  if (size >= 1e15 || (size && size < 1e-3)) return rounded.toExponential();
  const [factor, prefix] = PREFIXES.find(([factor]) => size >= factor) ?? [1, ""];
  return Number((rounded / factor).toPrecision(digits)) + prefix;
}

function signedPercent(share) {
  if (!Number.isFinite(share)) return UNKNOWN;
  const size = Math.abs(100 * share).toFixed(1);
  return `${size === "0.0" ? "" : share < 0 ? "−" : "+"}${size}%`;
}
