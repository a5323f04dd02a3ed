"use strict";
// Names reach the page only through textContent.

function element(tag, className, text) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  if (text !== undefined) made.textContent = text;
  return made;
}

// The drawings zoom and pan together.
const maps = [...document.querySelectorAll("svg.map")];
const whole = maps.length ? maps[0].getAttribute("viewBox").split(" ").map(Number) : [];
let view = [...whole];

function look(x, y, width) {
  width = Math.min(Math.max(width, whole[2] / 60), whole[2]);
  const height = (width * whole[3]) / whole[2];
  const within = (at, size, most) => Math.min(Math.max(at - size / 2, 0), most - size);
  view = [within(x, width, whole[2]), within(y, height, whole[3]), width, height];
  for (const map of maps) {
    map.setAttribute("viewBox", view.join(" "));
    map.style.setProperty("--zoom", width / whole[2]);
  }
}

function zoom(factor, dx = 0, dy = 0) {
  look(view[0] + view[2] / 2 + dx, view[1] + view[3] / 2 + dy, view[2] * factor);
}

function locate(path) {
  const [x, y, toX, toY] = path.match(/[\d.]+/g).map(Number);
  for (const map of maps) map.querySelector(".chosen").setAttribute("d", path);
  const small = maps[0].classList.contains("small");
  look((x + toX) / 2, (y + toY) / 2, small ? whole[2] : Math.max(250, 3 * Math.hypot(toX - x, toY - y)));
  maps[0].scrollIntoView({ block: "center" });
}

for (const map of maps) {
  map.addEventListener("pointermove", (event) => {
    const scale = view[2] / map.clientWidth;
    if (event.buttons) zoom(1, -event.movementX * scale, -event.movementY * scale);
  });
}
for (const button of document.querySelectorAll("button[data-zoom]")) {
  button.hidden = false;
  button.addEventListener("click", () => zoom(Number(button.dataset.zoom)));
}

// Each table holds all its rows as [cells, bar, place, is broken], and draws those in view.
function drawBar(cell, [left, width, style]) {
  const track = cell.appendChild(element("span", "track " + style));
  Object.assign(track.appendChild(element("span", "bar")).style, { left: left + "%", width: width + "%" });
}

for (const box of document.querySelectorAll(".table")) {
  const rows = JSON.parse(box.querySelector("script").textContent);
  const headings = [...box.querySelectorAll("th:not(.barred)")];
  const [body, filter, count, more] = ["tbody", "input", ".count", ".more"].map((s) => box.querySelector(s));
  const numeric = headings.map((heading) => heading.classList.contains("number"));
  let limit = body.rows.length, order = rows;

  const draw = () => {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const spellings = words.map((word) => [word, word.replace(/(\d+)-(\d+)/, "$2-$1")]);
    const kept = order.filter((row) => {
      row.text ??= row[0].join(" ").toLowerCase();
      return spellings.every((either) => either.some((word) => row.text.includes(word)));
    });
    body.replaceChildren(...kept.slice(0, limit).map(([cells, bar, place, broken]) => {
      const line = element("tr", broken ? "broken" : "");
      cells.forEach((lines, i) => {
        const [text, below] = lines.split("\n");
        const cell = line.appendChild(element("td", numeric[i] ? "number" : ""));
        const link = i === 0 && place && maps.length;
        cell.append(link ? element("button", "place", text) : text, element("small", "", below));
        if (link) cell.firstChild.addEventListener("click", () => locate(place));
        if (i === Number(box.dataset.barred)) {
          const beside = line.appendChild(element("td", "barred"));
          if (bar) drawBar(beside, bar);
        }
      });
      return line;
    }));
    const [shown, found, all] = [body.rows.length, kept.length, rows.length].map((n) => n.toLocaleString("en"));
    const matching = words.length ? ` that match, of ${all}` : "";
    count.textContent = kept.length > limit ? `The first ${shown} of ${found}${matching}.` : matching && `${found}${matching}.`;
    more.hidden = kept.length <= limit;
  };

  headings.forEach((heading, i) => {
    const button = element("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const was = heading.getAttribute("aria-sort");
      const sign = (was ? was === "ascending" : numeric[i]) ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const figure = (row) => parseFloat(row[0][i].replaceAll(",", ""));
      const collator = new Intl.Collator("en", { numeric: true });
      order = [...rows].sort((a, b) => numeric[i]
        ? isNaN(figure(a)) - isNaN(figure(b)) || sign * (figure(a) - figure(b)) || 0
        : sign * collator.compare(a[0][i], b[0][i]));
      draw();
    });
  });
  filter.hidden = rows.length < 2;
  filter.addEventListener("input", draw);
  more.addEventListener("click", () => { limit *= 10; draw(); });
  draw();
}

// The remedies show a few cards at a time, and print whole, or as far as they match the search.
const remedies = document.querySelector("#remedies");
if (remedies) {
  const cards = [...remedies.querySelectorAll("article")];
  const [search, print, index] = [":scope > .caption input", ".print", ".index"].map((s) => remedies.querySelector(s));
  const more = element("button", "more", "Show all the remedies");
  let limit = 10;
  const draw = () => {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    let matching = 0;
    for (const card of cards) {
      const title = card.querySelector("h3").textContent.toLowerCase();
      card.hidden = !words.every((word) => title.includes(word));
      card.classList.toggle("later", !card.hidden && ++matching > limit);
    }
    more.hidden = matching <= limit;
    if (index) index.hidden = words.length > 0;
  };
  const showAll = () => { limit = Infinity; draw(); };
  cards.at(-1)?.after(more);
  more.addEventListener("click", showAll);
  index?.querySelector("ul").addEventListener("click", showAll);
  search.addEventListener("input", draw);
  print.addEventListener("click", () => { document.body.classList.add("only-remedies"); window.print(); });
  addEventListener("beforeprint", () => { if (index) index.open = true; });
  addEventListener("afterprint", () => document.body.classList.remove("only-remedies"));
  search.hidden = print.hidden = false;
  draw();
}
