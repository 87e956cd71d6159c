"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const slider = byId("slider"), water = byId("water"), map = byId("map");
const maximum = water.getAttribute("href");
let timer = null;

// A frame by its number, or the maximum for null.
function show(frame) {
  const all = frame === null;
  water.setAttribute("href", all ? maximum : data.frames[frame]);
  byId("time").textContent = all ? "maximum" : data.labels[frame];
  byId("maximum").setAttribute("aria-pressed", all);
  for (const line of document.querySelectorAll(".now")) {
    line.setAttribute("visibility", all ? "hidden" : "visible");
    if (!all) line.setAttribute("transform", `translate(${data.width * data.times[frame] / data.times.at(-1)})`);
  }
}

function pause() {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = "Play";
}

slider.oninput = () => { pause(); show(slider.valueAsNumber); };
byId("maximum").onclick = () => { pause(); show(null); };
byId("play").onclick = () => {
  if (timer) return pause();
  if (slider.value === slider.max) slider.value = 0;
  byId("play").textContent = "Pause";
  show(slider.valueAsNumber);
  timer = setInterval(() => {
    slider.stepUp();
    show(slider.valueAsNumber);
    if (slider.value === slider.max) pause();
  }, 250);
};

const view = map.viewBox.baseVal, whole = map.getAttribute("viewBox"), widest = view.width;
const pointAt = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());

// Marks keep their size on the screen.
const rescale = () => map.style.setProperty("--pixel", 1 / map.getScreenCTM().a);

function zoom(event, factor) {
  const point = pointAt(event);
  factor = Math.min(Math.max(factor, widest / 16 / view.width), widest / view.width);
  view.x = point.x + (view.x - point.x) * factor;
  view.y = point.y + (view.y - point.y) * factor;
  view.width *= factor;
  view.height *= factor;
  rescale();
}

map.ondblclick = (event) => zoom(event, 0.5);
map.onwheel = (event) => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  zoom(event, Math.exp(Math.sign(event.deltaY) / 5));
};
map.onpointerdown = (event) => {
  const held = pointAt(event);
  map.setPointerCapture(event.pointerId);
  map.onpointermove = (move) => {
    const point = pointAt(move);
    view.x += held.x - point.x;
    view.y += held.y - point.y;
  };
};
map.onpointerup = map.onpointercancel = () => { map.onpointermove = null; };
byId("whole").onclick = () => { map.setAttribute("viewBox", whole); rescale(); };
new ResizeObserver(rescale).observe(map);
