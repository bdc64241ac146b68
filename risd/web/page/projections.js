// Two ways to look at a beam. Each draws it, and converts between directions and pixels.

import { svg } from "./dom.js";
import { degrees, number } from "./words.js";

const RADIANS = Math.PI / 180;
const AZIMUTHS = [-90, -60, -30, 0, 30, 60, 90];
// From above, a click counts from this many pixels off the surface to just beyond the labels.
const [NEAREST, MARGIN] = [12, 34];

// The level at the rim of the view from above. One bit, or many users, never reach a perfect beam.
let rimDb = 0;

/** From above. The surface is at the top, so that right is right for someone who faces it. */
export class FromAbove {
  hasMap = false;

  constructor(width, height) {
    this.radius = Math.max(1, Math.min(width / 2 - 36, height - 52));
    this.centre = [width / 2, (height - this.radius) / 2 - 4];
  }

  point({ azimuth_deg }, reach = 1) {
    const [angle, r] = [azimuth_deg * RADIANS, reach * this.radius];
    return [this.centre[0] + r * Math.sin(angle), this.centre[1] + r * Math.cos(angle)];
  }

  direction(x, y) {
    const [right, ahead] = [x - this.centre[0], y - this.centre[1]];
    const distance = Math.hypot(right, ahead);
    if (ahead <= 0 || distance < NEAREST || distance > this.radius + MARGIN) return null;
    return { azimuth_deg: Math.atan2(right, ahead) / RADIANS, elevation_deg: 0 };
  }

  ray(direction) {
    return `M${this.centre}L${this.point(direction)}`;
  }

  draw({ outline }) {
    const [x, y] = this.centre;
    const at = (azimuth_deg, reach) => this.point({ azimuth_deg }, reach);
    const arc = (r) => `M${at(-90, r)}A${r * this.radius},${r * this.radius} 0 0 0 ${at(90, r)}`;
    // Two thresholds, so that the scale does not flicker.
    const peak = Math.max(...outline);
    if (peak > 0.7 || peak < 0.6) rimDb = peak > 0.7 ? 0 : -3;
    const rim = 10 ** (rimDb / 20);
    const lobe = outline.map((level, i) => at(-90 + (180 * i) / (outline.length - 1), level / rim));
    const rings = (this.radius > 200 ? [-3, -6, -12] : [-6])
      .filter((db) => db < rimDb)
      .map((db) => [db, 10 ** (db / 20) / rim]);
    return [
      svg("path", { class: "field", d: `${arc(1)}Z` }),
      svg("path", { class: "grid", d: AZIMUTHS.map((a) => `M${this.centre}L${at(a)}`).join("") }),
      ...rings.flatMap(([db, reach]) => [
        svg("path", { class: "grid", d: arc(reach) }),
        svg("text", { x: at(90, reach)[0], y: y - 7 }, `${number(db, 0)} dB`),
      ]),
      ...AZIMUTHS.map((azimuth) => {
        const [left, top] = at(azimuth, 1 + 20 / this.radius);
        return svg("text", { x: left, y: top + 4 }, degrees(azimuth));
      }),
      svg("path", { class: "lobe", d: `M${this.centre}L${lobe.join("L")}Z` }),
      svg("rect", { class: "board", x: x - 26, y: y - 5, width: 52, height: 5, rx: 2 }),
      svg("text", { x, y: y - 11 }, "surface"),
    ];
  }
}

/** From the front: azimuth across and elevation up, over a map of the amplitude. */
export class FromTheFront {
  hasMap = true;

  constructor(width, height, canvas) {
    this.canvas = canvas;
    this.scale = Math.max(0.1, Math.min((width - 60) / 180, (height - 30) / 120));
    this.centre = [width / 2 + 10, height / 2 - 8];
  }

  point({ azimuth_deg, elevation_deg }) {
    const up = Math.max(-60, Math.min(60, elevation_deg));
    return [this.centre[0] + azimuth_deg * this.scale, this.centre[1] - up * this.scale];
  }

  direction(x, y) {
    const azimuth_deg = (x - this.centre[0]) / this.scale;
    const elevation_deg = (this.centre[1] - y) / this.scale;
    const isInside = Math.abs(azimuth_deg) <= 90 && Math.abs(elevation_deg) <= 60;
    return isInside ? { azimuth_deg, elevation_deg } : null;
  }

  ray() {
    return "";
  }

  draw({ map }) {
    const at = (azimuth_deg, elevation_deg) => this.point({ azimuth_deg, elevation_deg });
    const [[left, top], [right, bottom]] = [at(-90, 60), at(90, -60)];
    const box = { left, top, width: right - left, height: bottom - top };
    for (const side in box) this.canvas.style[side] = `${box[side]}px`;
    this.#paint(atob(map ?? ""));
    return [
      ...AZIMUTHS.flatMap((azimuth) => [
        svg("path", { class: "grid", d: `M${at(azimuth, 60)}V${bottom}` }),
        svg("text", { x: at(azimuth, 0)[0], y: bottom + 16 }, degrees(azimuth)),
      ]),
      ...[-60, -30, 0, 30, 60].flatMap((elevation) => [
        svg("path", { class: "grid", d: `M${at(-90, elevation)}H${right}` }),
        svg("text", { x: left - 19, y: at(0, elevation)[1] + 4 }, degrees(elevation)),
      ]),
    ];
  }

  /** The amplitude is the opacity of the page's own colour, so it suits light and dark alike. */
  #paint(amplitudes) {
    const { width, height } = this.canvas;
    const image = new ImageData(width, height);
    for (let i = 0; i < amplitudes.length; i++)
      image.data[4 * i + 3] = 1.4 * amplitudes.charCodeAt(i);
    const pen = this.canvas.getContext("2d");
    pen.putImageData(image, 0, 0);
    pen.globalCompositeOperation = "source-in";
    pen.fillStyle = getComputedStyle(this.canvas).getPropertyValue("--accent");
    pen.fillRect(0, 0, width, height);
  }
}
