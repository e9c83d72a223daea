// One sample as SVG elements.

const colors = data.colors;
const WIDTHS = { ground: 3, body: 7, slide: 4 };
const RADII = { held: 4.5, passive: 5, active: 6.5 };

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const route = (spots) => "M" + spots.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L");
const mean = (spots) => [0, 1, 2].map((k) => spots.reduce((sum, p) => sum + p[k], 0) / spots.length);

function stroke(d, color, width, more = {}) {
  return shape("path", { d, fill: "none", stroke: color, "stroke-width": width, ...more });
}

function text([x, y], words, fill, more = {}) {
  return shape("text", { x, y, fill, ...more }, words);
}

// The largest of 1, 2 and 5 times a power of ten that is no more than this.
function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return Number((power * ([5, 2].find((k) => k * power <= most) ?? 1)).toPrecision(1));
}

// The floor, or the plane of a planar mechanism, with lines at round places in the world.
function grid(camera) {
  const step = roundStep(flat ? 110 / camera.scale : extent / 9);
  const axes = flat ? data.plane : [[1, 0, 0], [0, 1, 0]];
  const ranges = axes.map((axis, k) => {
    const half = (k ? camera.height : camera.width) / 2 / camera.scale;
    const [low, high] = flat
      ? [camera.target[k] - half, camera.target[k] + half]
      : [box.low[k] - step / 2, box.high[k] + step / 2];
    const shift = dot(axis, data.center);
    const [first, last] = [Math.floor((low + shift) / step), Math.ceil((high + shift) / step)];
    return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step - shift);
  });
  const at = (u, v) =>
    camera.project(flat ? axes[0].map((x, k) => u * x + v * axes[1][k]) : [u, v, floor]);
  const [us, vs] = ranges;
  const lines = [
    ...us.map((u) => route([at(u, vs[0]), at(u, vs.at(-1))])),
    ...vs.map((v) => route([at(us[0], v), at(us.at(-1), v)])),
  ];
  return { step, element: stroke(lines.join(""), colors.grid, 1) };
}

function compass(camera) {
  const origin = [46, camera.height - 42];
  return [..."xyz"].flatMap((letter, k) => {
    const [dx, dy] = [camera.axes[0][k], -camera.axes[1][k]];
    if (Math.hypot(dx, dy) < 0.1) return [];
    const reach = (length) => [origin[0] + length * dx, origin[1] + length * dy];
    const centered = { "text-anchor": "middle", "dominant-baseline": "middle" };
    return [
      stroke(route([origin, reach(22)]), colors.muted, 1.2),
      text(reach(22 + 9 / Math.hypot(dx, dy)), letter, colors.muted, centered),
    ];
  });
}

function link({ curved }, spots, color, width, halo) {
  const plate = spots.length > 2 && !curved;
  const d = route(spots) + (plate ? "Z" : "");
  const thickness = plate ? 0.75 * width : width;
  const body = stroke(d, color, thickness, plate ? { fill: color, "fill-opacity": 0.2 } : {});
  if (!halo) return [body];
  // It shows which of two crossing links is in front, and spares a bar's ends.
  const ends = plate ? {} : { pathLength: 1, "stroke-dasharray": "0.7 1", "stroke-dashoffset": -0.15 };
  return [stroke(d, "white", thickness + 2.5, { opacity: 0.8, ...ends }), body];
}

function joint(marker, [x, y], weight) {
  const r = (RADII[marker.role] + (marker.square ? 1.5 : 0)) * weight;
  const style = { class: `joint ${marker.role}`, fill: data.fills[marker.role] };
  Object.assign(style, { stroke: colors.ink, "stroke-width": 1.6 * weight });
  return marker.square
    ? shape("rect", { x: x - r, y: y - r, width: 2 * r, height: 2 * r, ...style })
    : shape("circle", { cx: x, cy: y, r, ...style });
}

function trace(camera, name, number) {
  const [, point] = data.frames.find(([frame]) => frame === name);
  let d = "";
  for (let sample = 0; sample < count; sample++) {
    if (!data.ok[sample]) continue;
    const step = route([camera.project(pointAt(sample, point))]).slice(1);
    d += (data.ok[sample - 1] ? "" : `M${step}`) + `L${step}`;
  }
  return stroke(d, data.traceColors[number], 2, { class: "trace" });
}

// Each name goes on the nearest free line below its joint.
function labels(joints) {
  const taken = [];
  return joints.map(({ marker, spot }) => {
    const place = { x: spot[0] + 10, y: spot[1] - 7, width: 6.2 * marker.name.length };
    const clashes = ({ x, y, width }) =>
      Math.abs(y - place.y) < 12 && x < place.x + place.width && place.x < x + width;
    while (taken.some(clashes)) place.y += 4;
    taken.push(place);
    return text([place.x, place.y], marker.name, colors.ink, { class: "name" });
  });
}

// Returns the elements, back to front; where the joints and frames fell; and the grid's step.
function drawing(camera, { sample, traced, named }) {
  const spot = (point) => camera.project(pointAt(sample, point));
  const shadow = (point) => camera.project([...pointAt(sample, point).slice(0, 2), floor]);
  // Strokes are finer in a crowd, until one looks closer.
  const crowd = Math.min(1, 16 / data.markers.length) ** 0.35;
  const weight = clamp(crowd * Math.sqrt(camera.zoom) * Math.min(1, camera.fit * extent / 700), 0.5, 1.15);

  const links = data.links.map((k) => ({ ...k, spots: k.points.map(spot) }));
  const ground = links.filter((k) => k.style === "ground");
  const moving = links.filter((k) => k.style !== "ground");
  moving.sort((a, b) => mean(a.spots)[2] - mean(b.spots)[2]);
  const joints = data.markers.map((marker) => ({ marker, spot: mean(marker.between.map(spot)) }));
  // Where joints coincide, the active one shows, and a hinge within a slide.
  joints.sort(({ marker: a }, { marker: b }) => RADII[a.role] - RADII[b.role] || b.square - a.square);
  const tips = data.tips.map(([name, point]) => ({ name, spot: spot(point) }));
  const supports = joints.filter(({ marker }) => marker.grounded).map(({ spot: [x, y] }) => {
    const corners = [[x, y], [x - 12 * weight, y + 19 * weight], [x + 12 * weight, y + 19 * weight]];
    return shape("path", { d: route(corners), fill: colors.ground });
  });
  const lines = (pairs) => pairs.map((pair) => route(pair.map(spot))).join("");

  const { step, element } = grid(camera);
  const elements = [
    element,
    ...(flat ? [] : moving.flatMap((k) => link(k, k.points.map(shadow), colors.shadow, 5 * weight))),
    ...ground.flatMap((k) => link(k, k.spots, k.color, WIDTHS.ground * weight)),
    ...supports,
    ...traced.map((name, number) => trace(camera, name, number)),
    ...moving.flatMap((k) =>
      link(k, k.spots, data.ok[sample] ? k.color : colors.faded, WIDTHS[k.style] * weight, true)),
    stroke(lines(data.pins), colors.ink, 1.6 * weight),
    stroke(data.faults[sample] && lines(data.jointEnds), colors.failed, 2, { "stroke-dasharray": "1 5" }),
    ...tips.map(({ spot: [cx, cy] }) => shape("circle", { cx, cy, r: 3 * weight, fill: colors.ink })),
    ...joints.map(({ marker, spot }) => joint(marker, spot, weight)),
    ...(named ? labels(joints) : []),
    ...compass(camera),
  ];
  return { elements, joints, tips, step };
}
