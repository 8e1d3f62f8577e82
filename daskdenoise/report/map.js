// Hover, search, zoom and drag for the map. Names are only ever set as textContent.
"use strict";
const [map, lines, names, search, message, found, tip] =
  ["map", "lines", "names", "search", "status", "found", "tip"].map(id => document.getElementById(id));
const dots = [...map.querySelectorAll("circle")];
const view = map.viewBox.baseVal, whole = view.width, radius = dots[0].r.baseVal.value;
const LISTED = 10;
const place = dot => ({x: dot.cx.baseVal.value, y: dot.cy.baseVal.value});
const plain = name => name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
let chosen = null;

function draw(group, tag, attributes) {
  const shape = group.appendChild(document.createElementNS(map.namespaceURI, tag));
  for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
  return shape;
}

function list(dot, note) {
  const row = found.insertRow(), button = document.createElement("button");
  button.textContent = dot.dataset.name;
  button.onclick = () => { search.value = dot.dataset.name; choose(dot); };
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
  clear(`Nearest to ${dot.dataset.name}, with distance and standard error:`);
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
  draw(names, "text", {...from, dy: "-0.8em"}).textContent = dot.dataset.name;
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
  const wanted = plain(search.value.trim());
  if (!wanted) return clear("");
  const matches = dots.filter(dot => plain(dot.dataset.name).includes(wanted));
  const exact = matches.find(dot => dot.dataset.name === search.value.trim());
  if (exact || matches.length === 1) return choose(exact || matches[0]);
  clear(matches.length ? `${matches.length} names match:` : "No vertex on the map has that name.");
  for (const dot of matches.slice(0, LISTED)) list(dot, "");
};
map.onclick = ({target}) => {
  if (!dots.includes(target)) return;
  search.value = target.dataset.name;
  choose(target);
};
map.onpointermove = event => {
  tip.hidden = !dots.includes(event.target);
  tip.textContent = event.target.dataset.name ?? "";
  Object.assign(tip.style, {left: `${event.clientX + 12}px`, top: `${event.clientY + 12}px`});
  if (event.buttons === 1 && view.width < whole) {
    view.x -= event.movementX * view.width / map.clientWidth;
    view.y -= event.movementY * view.width / map.clientWidth;
  }
};
map.onpointerleave = () => { tip.hidden = true; };
document.getElementById("in").onclick = () => zoom(2);
document.getElementById("out").onclick = () => zoom(0.5);
