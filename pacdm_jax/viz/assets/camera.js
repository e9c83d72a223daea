// An orthographic camera with z up. A planar mechanism is seen square on, and does not orbit.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const clamp = (x, low, high) => Math.min(high, Math.max(low, x));
const flat = data.plane !== null;
const box = bounds((point) => point);
const extent = Math.hypot(...box.high.map((x, axis) => x - box.low[axis])) || 1;
// Under the first pose, so that a base stands on it even if a tip later dips below.
const floor = Math.min(...data.drawn.map((point) => pointAt(0, point)[2])) - 0.025 * extent;

class Camera {
  constructor(element) {
    this.element = element;
    this.reset();
  }

  reset() {
    this.azimuth = (data.azimuth * Math.PI) / 180;
    this.elevation = 0.35;
    this.orbit(0, 0);
    this.fitted = bounds((point) => this.axes.map((axis) => dot(axis, point)));
    this.zoom = 1;
    this.target = [0, 1].map((axis) => (this.fitted.low[axis] + this.fitted.high[axis]) / 2);
    this.resize();
  }

  resize() {
    ({ width: this.width, height: this.height } = this.element.getBoundingClientRect());
    const { low, high } = this.fitted;
    const room = (pixels, axis) => pixels / (high[axis] - low[axis] + 0.16 * extent);
    this.fit = Math.max(1 / extent, Math.min(room(this.width, 0), room(this.height, 1)));
  }

  // Pixels to the metre.
  get scale() {
    return this.fit * this.zoom;
  }

  orbit(dx, dy) {
    this.azimuth -= 0.008 * dx;
    this.elevation = clamp(this.elevation + 0.008 * dy, -Math.PI / 2, Math.PI / 2);
    const [c, s] = [Math.cos(this.azimuth), Math.sin(this.azimuth)];
    const [level, rise] = [Math.cos(this.elevation), Math.sin(this.elevation)];
    // Rightwards, upwards, and towards the eye.
    this.axes = flat
      ? [...data.plane, [0, 0, 0]]
      : [[-s, c, 0], [-rise * c, -rise * s, level], [level * c, level * s, rise]];
  }

  pan(dx, dy) {
    this.target[0] -= dx / this.scale;
    this.target[1] += dy / this.scale;
  }

  // What is under (x, y) stays there.
  magnify(factor, x, y) {
    const [dx, dy] = [x - this.width / 2, y - this.height / 2];
    this.pan(-dx, -dy);
    this.zoom = clamp(this.zoom * factor, 0.1, 200);
    this.pan(dx, dy);
  }

  // Pixels from the top left, and nearness.
  project(point) {
    const [right, up, near] = this.axes.map((axis) => dot(axis, point));
    return [
      this.width / 2 + this.scale * (right - this.target[0]),
      this.height / 2 - this.scale * (up - this.target[1]),
      near,
    ];
  }
}
