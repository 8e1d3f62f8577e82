// Hover, search, zoom, drag and colours for the map. Users' text is only ever set as textContent.
"use strict";
const [map, lines, names, search, message, found, tip, menu, legend] =
  ["map", "lines", "names", "search", "status", "found", "tip", "colour", "legend"]
    .map(id => document.getElementById(id));
const dots = [...map.querySelectorAll("circle")];
const view = map.viewBox.baseVal, whole = view.width, radius = dots[0].r.baseVal.value;
const LISTED = 10;
const place = dot => ({x: dot.cx.baseVal.value, y: dot.cy.baseVal.value});
const plain = name => name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const caption = ({dataset: {name, title}}) => title && title !== name ? `${title} (${name})` : name;
const errorColours = dots.map(dot => dot.getAttribute("fill"));
let chosen = null, values = [];

function draw(group, tag, attributes) {
  const shape = group.appendChild(document.createElementNS(map.namespaceURI, tag));
  for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
  return shape;
}

function list(dot, note) {
  const row = found.insertRow(), button = document.createElement("button");
  button.textContent = caption(dot);
  button.onclick = () => { search.value = caption(dot); choose(dot); };
  row.insertCell().append(button);
  row.insertCell().textContent = note;
}

function clear(text) {
  for (const part of [lines, names, found]) part.replaceChildren();
  for (const dot of dots) dot.classList.remove("near");
  map.classList.remove("chosen");
  message.textContent = text;
  chosen = null;
}

function choose(dot) {
  clear(`Nearest to ${caption(dot)}, with distance and standard error:`);
  chosen = dot;
  const from = place(dot);
  for (const entry of dot.dataset.near.split(";").filter(Boolean)) {
    const [at, distance, error, measured] = entry.split(" "), to = place(dots[at]);
    draw(lines, "line", {x1: from.x, y1: from.y, x2: to.x, y2: to.y});
    dots[at].classList.add("near");
    list(dots[at], `${distance} \u00b1 ${error}` + (measured ? ` (measured ${measured})` : ""));
  }
  dot.classList.add("near");
  map.classList.add("chosen");
  draw(names, "text", {...from, dy: "-0.8em"}).textContent = dot.dataset.title ?? dot.dataset.name;
  zoom(1);
}

function zoom(factor) {
  const width = Math.min(whole, Math.max(whole / 256, view.width / factor));
  const height = view.height * width / view.width;
  const middle = {x: view.x + view.width / 2, y: view.y + view.height / 2};
  const centre = width === whole ? {x: 0, y: 0} : chosen ? place(chosen) : middle;
  Object.assign(view, {x: centre.x - width / 2, y: centre.y - height / 2, width, height});
  for (const dot of dots) dot.setAttribute("r", radius * width / whole);
  names.style.fontSize = `${22 * width / whole}px`;
}

search.oninput = () => {
  const typed = search.value.trim(), wanted = plain(typed);
  if (!wanted) return clear("");
  const matches = dots.filter(dot => plain(caption(dot)).includes(wanted));
  const titled = matches.filter(dot => dot.dataset.title === typed);
  const exact = matches.find(dot => dot.dataset.name === typed) ?? (titled.length === 1 && titled[0]);
  if (exact || matches.length === 1) return choose(exact || matches[0]);
  clear(matches.length ? `${matches.length} names match:` : "No vertex on the map has that name.");
  for (const dot of matches.slice(0, LISTED)) list(dot, "");
};
map.onclick = ({target}) => {
  if (!dots.includes(target)) return;
  search.value = caption(target);
  choose(target);
};
map.onpointermove = event => {
  const at = dots.indexOf(event.target);
  tip.hidden = at < 0;
  tip.textContent = at < 0 ? "" : caption(dots[at]) + (values[at] ? `: ${values[at]}` : "");
  Object.assign(tip.style, {left: `${event.clientX + 12}px`, top: `${event.clientY + 12}px`});
  if (event.buttons === 1 && view.width < whole) {
    view.x -= event.movementX * view.width / map.clientWidth;
    view.y -= event.movementY * view.width / map.clientWidth;
  }
};
if (menu) menu.onchange = () => {
  const [entries, classes, cells] = JSON.parse(menu.selectedOptions[0].dataset.colours ?? "[[]]");
  values = cells ?? [];
  dots.forEach((dot, at) =>
    dot.setAttribute("fill", classes ? entries.at(classes[at])[1] : errorColours[at]));
  legend.replaceChildren(...entries.map(([text, colour]) => {
    const item = Object.assign(document.createElement("li"), {textContent: text});
    item.style.borderColor = colour;
    return item;
  }));
};
map.onpointerleave = () => { tip.hidden = true; };
document.getElementById("in").onclick = () => zoom(2);
document.getElementById("out").onclick = () => zoom(0.5);
