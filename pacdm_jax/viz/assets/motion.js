"use strict";
// The samples in the page. Names from the model only ever become text nodes.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const count = data.samples.length;

function unpack(text) {
  const bytes = atob(text);
  const buffer = new Uint8Array(bytes.length);
  for (let i = 0; i < bytes.length; i++) buffer[i] = bytes.charCodeAt(i);
  return new Float32Array(buffer.buffer);
}

const positions = unpack(data.points);
const values = unpack(data.q);
const places = new Map(data.coordinates.map(([name], place) => [name, place]));

function pointAt(sample, point) {
  const start = (sample * positions.length) / count + 3 * point;
  return [positions[start], positions[start + 1], positions[start + 2]];
}

function valueAt(sample, name) {
  return values[sample * places.size + places.get(name)];
}

function quantityAt(sample, name) {
  const digits = valueAt(sample, name).toFixed(4).replace(/^-(?=[0.]+$)/, "");
  return `${digits} ${data.coordinates[places.get(name)][1]}`;
}

// The least and the greatest of `measure`, on each of its axes, over the whole motion.
function bounds(measure) {
  const low = [Infinity, Infinity, Infinity];
  const high = [-Infinity, -Infinity, -Infinity];
  for (let sample = 0; sample < count; sample++) {
    for (const point of data.drawn) {
      measure(pointAt(sample, point)).forEach((x, axis) => {
        low[axis] = Math.min(low[axis], x);
        high[axis] = Math.max(high[axis], x);
      });
    }
  }
  return { low, high };
}

// When each sample is due, in seconds from the first.
const timed = data.time !== null && data.time[count - 1] > data.time[0];
const due = timed
  ? data.time.map((time) => time - data.time[0])
  : data.samples.map((_, sample) => sample / Math.max(Math.min(45, count / 2), count / 120));
