// Takes the plots out of the page: as pictures, as numbers, and onto paper.

// The least pixels of a plot for each of the page's, so that it is sharp in a document.
window.devicePixelRatio = Math.max(devicePixelRatio, 2);

const captionOf = (id) => byId(`${id}-caption`).textContent;
const canvasOf = (id) => viewOf(id).export("png", true).canvas;

// Returns a PNG of a plot, below the recording's name and the caption with its band and unit.
function pictureOf(id) {
  const plot = canvasOf(id), line = 18 * devicePixelRatio;
  const canvas = Object.assign(document.createElement("canvas"), {width: plot.width, height: plot.height + 2.5 * line});
  const pen = canvas.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(plot, 0, 2.5 * line);
  Object.assign(pen, {fillStyle: "#1c2326", font: `${0.7 * line}px sans-serif`});
  [data.title, captionOf(id)].forEach((text, i) => pen.fillText(text, line / 2, (i + 1) * line, canvas.width - line));
  return canvas.toDataURL();
}

// Returns a CSV file of the columns that the tags of a plot's table name, and of the levels' unit.
function numbersOf(id) {
  const {data: columns, tags} = model(id);
  const unit = (captionOf(id).match(/.*, in (.*)/s)?.[1] ?? "").replace("µ", "u");
  const cell = (value) => (Number.isNaN(value) ? "" : value);
  const rows = Array.from(columns[tags[0][0]], (_, i) => [...tags.map(([name]) => cell(columns[name][i])), unit]);
  const text = [[...tags.map(([, heading]) => heading), "unit"], ...rows].map((row) => `${row.join(",")}\r\n`).join("");
  return `data:text/csv,${encodeURIComponent(text)}`;
}

function offerToSave(element, kind, name, url) {
  const button = Object.assign(document.createElement("button"), {textContent: kind.toUpperCase(), title: `Save as ${kind.toUpperCase()}`});
  button.onclick = () => Object.assign(document.createElement("a"), {href: url(), download: `${data.title} ${name()}.${kind}`}).click();
  element.closest("figure").querySelector(".save").append(button);
}

// Puts a picture in each plot's place and opens all that is folded, or takes that back.
function prepareToPrint(isPrinting) {
  for (const copy of document.querySelectorAll(".printed")) copy.remove();
  for (const fold of document.querySelectorAll(isPrinting ? "details:not([open])" : "details.unfolded")) {
    fold.open = fold.classList.toggle("unfolded", isPrinting);
  }
  for (const id of isPrinting ? Object.keys(data.charts) : []) {
    if (!byId(id).offsetWidth) continue;
    const copy = Object.assign(canvasOf(id), {className: "printed"});
    copy.style.cssText = `width: ${byId(id).offsetWidth}px`;
    byId(`${id}-figure`).append(copy);
  }
}

function listenToFigures() {
  for (const id of Object.keys(data.charts)) {
    const name = () => captionOf(id).replace(/(.*), in .*/s, "$1").replace(":", "");
    offerToSave(byId(id), "png", name, () => pictureOf(id));
    if (model(id)?.tags.length) offerToSave(byId(id), "csv", name, () => numbersOf(id));
  }
  for (const image of document.images) offerToSave(image, "png", () => image.dataset.name, () => image.src);
  window.onbeforeprint = () => prepareToPrint(true);
  window.onafterprint = () => prepareToPrint(false);
}
