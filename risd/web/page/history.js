// The page's copy of the last minutes.

import { userKey } from "./words.js";

// The server samples four times a second. After a longer silence, a line is broken.
const LONGEST_GAP_S = 1.5;

export class History {
  samples = [];
  /** The time of the last view, on the server's clock. */
  now = 0;
  #longest = 0;

  add(view) {
    if (view.time < this.now) this.samples = [];
    let users;
    for (const sample of view.samples) {
      // Key → place in the sample.
      if (sample.users) users = new Map(sample.users.map((id, i) => [userKey(...id), i]));
      this.samples.push({ ...sample, users });
    }
    [this.now, this.#longest] = [view.time, view.span];
    this.samples = this.samples.filter((sample) => sample.time >= this.now - this.#longest);
  }

  get latest() {
    return this.samples.at(-1);
  }

  /** The seconds that a chart shows. It widens by steps, so that the first seconds are legible. */
  get span() {
    const filled = this.now - (this.samples[0]?.time ?? this.now);
    return [30, 60, 120].find((span) => span >= filled) ?? this.#longest;
  }

  /** Return [seconds before now, value] for each sample, with a null value where a line breaks. */
  series(read) {
    const points = [];
    let before = Infinity;
    for (const sample of this.samples) {
      if (sample.time - before > LONGEST_GAP_S) points.push([this.now - before, null]);
      points.push([this.now - sample.time, read(sample) ?? null]);
      before = sample.time;
    }
    return points;
  }
}
