const byId = (id) => document.getElementById(id);
const view = byId("view");
// The scene's pixel at the middle of the view, and screen pixels for each of the scene's.
const camera = { x: 0, y: 0, zoom: 1 };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const fitting = () => Math.min(view.clientWidth / scene.width, view.clientHeight / scene.height);

function between(knots, x, y) {
  const last = knots.length - 1, u = (x / scene.width) * last, v = (y / scene.height) * last;
  const i = clamp(Math.floor(v), 0, last - 1), j = clamp(Math.floor(u), 0, last - 1);
  const along = (row) => row[j] + (row[j + 1] - row[j]) * (u - j);
  return along(knots[i]) + (along(knots[i + 1]) - along(knots[i])) * (v - i);
}

function showPosition(x, y) {
  byId("position").textContent = scene.latitude
    ? `${between(scene.latitude, x, y).toFixed(5)}, ${(((between(scene.longitude, x, y) + 540) % 360) - 180).toFixed(5)}`
    : `row ${Math.floor(y)}, column ${Math.floor(x)}`;
}

function showScale() {
  let unit = 1; // Metres across a pixel of the scene, if it is on a map.
  if (scene.latitude) {
    const step = (knots) => between(knots, camera.x + 1, camera.y) - between(knots, camera.x, camera.y);
    const squeeze = Math.cos((between(scene.latitude, camera.x, camera.y) * Math.PI) / 180);
    unit = 111320 * Math.hypot(step(scene.longitude) * squeeze, step(scene.latitude));
  }
  const most = (130 * unit) / camera.zoom, power = 10 ** Math.floor(Math.log10(most));
  const length = [5, 2, 1].find((digit) => digit * power <= most) * power;
  byId("scale").style.width = `${(length / unit) * camera.zoom}px`;
  byId("scale").textContent = !scene.latitude ? `${length} px` : length < 1000 ? `${length} m` : `${length / 1000} km`;
}

function draw() {
  camera.zoom = clamp(camera.zoom, fitting(), Math.max(24, 4 * fitting()));
  camera.x = clamp(camera.x, 0, scene.width);
  camera.y = clamp(camera.y, 0, scene.height);
  const whole = [0, 0, ...[scene.height, scene.width].map((side) => Math.ceil(side / scene.factor) * scene.factor)];
  for (const image of view.querySelectorAll("img")) {
    const [top, left, bottom, right] = image.dataset.box ? JSON.parse(image.dataset.box) : whole;
    Object.assign(image.style, {
      left: `${view.clientWidth / 2 + (left - camera.x) * camera.zoom}px`,
      top: `${view.clientHeight / 2 + (top - camera.y) * camera.zoom}px`,
      width: `${(right - left) * camera.zoom}px`,
      height: `${(bottom - top) * camera.zoom}px`,
    });
    if (image.dataset.box) image.hidden = camera.zoom * scene.factor < 2;
  }
  showScale();
  showPosition(camera.x, camera.y);
}

function under(point) {
  const frame = view.getBoundingClientRect();
  return [
    camera.x + (point.clientX - frame.left - frame.width / 2) / camera.zoom,
    camera.y + (point.clientY - frame.top - frame.height / 2) / camera.zoom,
  ];
}

// Zoom, and bring what was under one point of the screen under another.
function move(factor, from, to = from) {
  const [x, y] = under(from);
  camera.zoom *= factor;
  draw();
  const [nowX, nowY] = under(to);
  look(camera.x + x - nowX, camera.y + y - nowY);
}

function look(x, y, zoom = camera.zoom) {
  Object.assign(camera, { x, y, zoom });
  draw();
}

const fingers = new Map();
view.onpointerdown = (event) => {
  if (event.target.closest("button")) return;
  view.setPointerCapture(event.pointerId);
  fingers.set(event.pointerId, event);
};
view.onpointerup = view.onpointercancel = (event) => fingers.delete(event.pointerId);
view.onpointermove = (event) => {
  const last = fingers.get(event.pointerId), other = [...fingers.values()].find((finger) => finger !== last);
  if (!last) return showPosition(...under(event));
  const apart = (finger) => Math.hypot(finger.clientX - other.clientX, finger.clientY - other.clientY) || 1;
  if (other) move(apart(event) / apart(last), other);
  else move(1, last, event);
  fingers.set(event.pointerId, event);
};
view.onwheel = (event) => {
  event.preventDefault();
  move(2 ** (-Math.sign(event.deltaY) / 2), event);
};
view.onkeydown = (event) => {
  const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (!way) return;
  event.preventDefault();
  look(camera.x + (60 * way[0]) / camera.zoom, camera.y + (60 * way[1]) / camera.zoom);
};
byId("zoom-in").onclick = () => look(camera.x, camera.y, camera.zoom * 2);
byId("zoom-out").onclick = () => look(camera.x, camera.y, camera.zoom / 2);
byId("zoom-all").onclick = () => look(scene.width / 2, scene.height / 2, 0);
byId("show").onchange = (event) => (byId("overlay").style.visibility = event.target.checked ? "visible" : "hidden");
if (byId("firsts")) byId("show-firsts").onchange = (event) => (byId("firsts").hidden = !event.target.checked);
window.onresize = draw;

// A pair's slider moves the divider; a series' chooses the date.
function slide(value) {
  byId("slider").value = value;
  if (byId("divider")) return view.style.setProperty("--split", `${value}%`);
  for (const layer of view.querySelectorAll(".layer:not(.fixed)")) {
    [...layer.children].forEach((image, index) => (image.hidden = index !== Number(value)));
  }
  document.querySelectorAll("#chart g").forEach((bar, index) => bar.classList.toggle("shown", index === Number(value)));
  byId("date").textContent = byId("dates").children[value].alt;
}
byId("slider").oninput = (event) => slide(event.target.value);
document.querySelectorAll("#chart g").forEach((bar, index) => (bar.onclick = () => slide(index)));

for (const row of document.querySelectorAll("#regions tbody tr")) {
  // The full-resolution chips also go on the map, over the shrunken picture.
  for (const chip of scene.factor > 1 ? row.querySelectorAll("img") : []) {
    byId(chip.dataset.layer).append(chip.cloneNode());
  }
  row.onclick = row.onkeydown = (event) => {
    if (event.key && event.key !== "Enter") return;
    const [top, left, bottom, right] = JSON.parse(row.dataset.box);
    if (row.dataset.date) slide(row.dataset.date);
    document.querySelectorAll("#curves > *").forEach((curve, index) => (curve.hidden = index !== row.sectionRowIndex));
    const zoom = Math.min(view.clientWidth / (right - left + 60), view.clientHeight / (bottom - top + 60));
    look((left + right) / 2, (top + bottom) / 2, zoom);
    view.scrollIntoView({ block: "nearest" });
  };
}
slide(byId("slider").value);
byId("zoom-all").onclick();
