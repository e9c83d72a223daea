// The panel, the player and the pointer.

const stage = byId("stage");
const state = { sample: 0, traced: data.traced, named: false, playing: false, pointer: null };
const HOVER = 11; // pixels
const MOST_HOVERED = 6;

function node(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

function item(name, before, after = []) {
  return Object.assign(node("li", ...before, node("span", name), ...after), { title: name });
}

function swatch([name, color]) {
  const sample = node("i");
  sample.style.background = color;
  return item(name, [sample]);
}

function fillPanel() {
  for (const [name, color] of Object.entries(colors)) {
    document.documentElement.style.setProperty(`--${name}`, color);
  }
  document.title = data.title;
  for (const id of ["title", "failures", "thinning"]) byId(id).textContent = data[id];
  byId("modules").append(...data.legend.map(swatch));
  const present = ([role]) => data.markers.some((marker) => marker.role === role);
  byId("roles").append(...Object.entries(data.fills).filter(present).map(swatch));
  byId("drives").append(...data.active.map((name) => item(name, [], [node("output")])));

  const choices = [[], ...data.frames.map(([name]) => [name])];
  if (data.traced.length > 1) choices.push(data.traced);
  const label = (names) => (names.length ? `Trace ${names.join(", ")}` : "No trace");
  byId("trace").append(...choices.map((names) => new Option(label(names))));
  byId("trace").selectedIndex = choices.findLastIndex((c) => label(c) === label(data.traced));
  byId("trace").onchange = (event) => update({ traced: choices[event.target.selectedIndex] });
  byId("names").onchange = (event) => update({ named: event.target.checked });
  byId("reset").onclick = () => {
    camera.reset();
    update();
  };
}

function clockAt(sample) {
  const number = `sample ${(data.samples[sample] + 1).toLocaleString("en")}`;
  if (!timed) return number;
  const digits = clamp(Math.ceil(-Math.log10(due[count - 1] / count)), 0, 9);
  return `${data.time[sample].toFixed(digits)} s \u00b7 ${number}`;
}

function fillPlayer() {
  byId("player").hidden = count < 2;
  byId("scrub").max = count - 1;
  byId("scrub").oninput = (event) => update({ sample: Number(event.target.value), playing: false });
  byId("play").onclick = () => play(!state.playing);
  byId("clock").style.minWidth = `${clockAt(count - 1).length}ch`;
  const marks = data.faults.map((fault, sample) => (fault ? `M${sample - 0.5} 0h1v1h-1Z` : ""));
  byId("marks").setAttribute("viewBox", `0 0 ${Math.max(1, count - 1)} 1`);
  byId("marks").append(shape("path", { d: marks.join("") }));

  // Real time, unless the motion would be over in a blink or last for minutes.
  const length = due[count - 1];
  const usual = !timed || (length >= 1 && length <= 120) ? 1 : roundStep(length / 5);
  const speeds = new Set([...[0.1, 0.25, 0.5, 1, 2, 4].map((k) => +(k * usual).toPrecision(3)), 1]);
  for (const speed of [...speeds].sort((a, b) => a - b)) {
    byId("speed").append(new Option(`${speed}\u00d7`, speed, false, speed === usual));
  }
}

let nextPicture = 0;

function play(playing) {
  cancelAnimationFrame(nextPicture);
  update({ playing: playing && count > 1 });
  const length = (due[count - 1] * count) / (count - 1); // the last sample lasts a while too
  let clock = due[state.sample];
  let before = null;
  const advance = (now) => {
    if (!state.playing) return;
    clock = (clock + ((now - (before ?? now)) / 1000) * Number(byId("speed").value)) % length;
    before = now;
    const sample = due.findLastIndex((time) => time <= clock);
    if (sample !== state.sample) update({ sample });
    nextPicture = requestAnimationFrame(advance);
  };
  nextPicture = requestAnimationFrame(advance);
}

function showTooltip({ joints, tips }) {
  const tooltip = byId("tooltip");
  const [x, y] = state.pointer ?? [Infinity, Infinity];
  const distance = ({ spot }) => Math.hypot(spot[0] - x, spot[1] - y);
  const near = [...joints, ...tips].filter((thing) => distance(thing) <= HOVER);
  near.sort((a, b) => Math.round(distance(a)) - Math.round(distance(b)));
  const lines = near.slice(0, MOST_HOVERED).flatMap(({ marker, name }) => {
    if (!marker) return [node("b", name), node("span", "frame")];
    const { coordinates, role, kind } = marker;
    const facts = coordinates.length ? `${role} ${kind}` : `${kind} closure`;
    const amounts = coordinates.map((coordinate) => quantityAt(state.sample, coordinate));
    return [node("b", marker.name), node("span", [facts, ...amounts].join(" \u00b7 "))];
  });
  if (near.length > MOST_HOVERED) lines.push(node("b", `and ${near.length - MOST_HOVERED} more`));
  tooltip.replaceChildren(...lines);
  tooltip.hidden = !near.length;
  if (tooltip.hidden) return;
  tooltip.style.left = tooltip.style.top = "0"; // to measure it where nothing squeezes it
  tooltip.style.left = `${clamp(x + 14, 0, camera.width - tooltip.offsetWidth - 4)}px`;
  tooltip.style.top = `${clamp(y + 14, 0, camera.height - tooltip.offsetHeight - 4)}px`;
}

function update(changes = {}) {
  const { sample, playing } = Object.assign(state, changes);
  const drawn = drawing(camera, state);
  stage.replaceChildren(...drawn.elements);
  showTooltip(drawn);
  const dragging = flat ? "Drag to pan" : "Drag to orbit \u00b7 Shift-drag to pan";
  const grid = `Grid ${drawn.step} ${data.unit}`;
  byId("hint").textContent = `${dragging} \u00b7 Scroll to zoom \u00b7 ${grid}`;
  byId("fault").textContent = data.faults[sample];
  byId("play").textContent = playing ? "Pause" : "Play";
  byId("scrub").value = sample;
  byId("clock").textContent = clockAt(sample);
  const neighbour = sample ? sample - 1 : Math.min(1, count - 1);
  data.active.forEach((name, place) => {
    const row = byId("drives").children[place];
    row.lastChild.textContent = quantityAt(sample, name);
    row.classList.toggle("moving", valueAt(sample, name) !== valueAt(neighbour, name));
  });
}

function listen() {
  const pressed = new Map(); // where each pointer that is down last was
  const placeOf = (event) => {
    const { left, top } = stage.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  stage.onpointerdown = (event) => {
    stage.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, placeOf(event));
    update({ pointer: placeOf(event) });
  };
  stage.onpointerup = stage.onpointercancel = (event) => pressed.delete(event.pointerId);
  stage.onpointerleave = (event) => event.pointerType === "touch" || update({ pointer: null });
  stage.onpointermove = (event) => {
    const [now, before] = [placeOf(event), pressed.get(event.pointerId)];
    if (!before) return update({ pointer: now });
    const [dx, dy] = [now[0] - before[0], now[1] - before[1]];
    const other = [...pressed].find(([id]) => id !== event.pointerId)?.[1];
    if (other) {
      const gap = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
      camera.magnify(gap(now) / gap(before), ...other);
    } else if (flat || event.shiftKey || event.buttons > 1) camera.pan(dx, dy);
    else camera.orbit(dx, dy);
    pressed.set(event.pointerId, now);
    update({ pointer: null });
  };
  stage.oncontextmenu = (event) => event.preventDefault();
  stage.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    camera.magnify(Math.exp(-0.0015 * pixels), ...placeOf(event));
    update();
  }, { passive: false });
  document.onkeydown = (event) => {
    // A control that has the focus keeps the keys that it uses itself.
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.key === " " && !event.target.matches("button, select, #names")) play(!state.playing);
    else if (step && !event.target.matches("select, #scrub")) {
      update({ sample: clamp(state.sample + step, 0, count - 1), playing: false });
    } else return;
    event.preventDefault();
  };
  new ResizeObserver(() => {
    camera.resize();
    update();
  }).observe(stage);
}

fillPanel();
fillPlayer();
const camera = new Camera(stage);
listen();
play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
