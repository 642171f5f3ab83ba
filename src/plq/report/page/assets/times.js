// The time axis. Plotly's own dates know neither zones nor nanoseconds, so the chart is drawn over
// `x`, the time since the first row, and these classes give its ticks and each row's exact time.
// `cell` writes a time for a decisions file, and `seconds` is the number that plq makes of that.

const SECOND = 1_000_000_000n;
const DAY = 86_400n * SECOND;
const MONTH = 2_629_800e9; // on average, in nanoseconds
const CLOCK_STEPS = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 10_800, 21_600, 43_200];

const remainder = (value, step) => ((value % step) + step) % step;

/** A round number of nanoseconds, seconds, minutes, hours or days. */
function clockStep(least) {
  if (least <= 5e8) return BigInt(Math.round(roundStep(Math.max(least, 1))));
  const seconds = CLOCK_STEPS.find((step) => step * 1e9 >= least);
  if (seconds) return BigInt(seconds) * SECOND;
  return BigInt(Math.round(roundStep(Math.max(least / Number(DAY), 1)))) * DAY;
}

function wholeMultiples(low, high, step) {
  const values = [];
  for (let at = low + remainder(-low, step); at <= high; at += step) values.push(at);
  return values;
}

/** Hours and minutes, and then as many digits as the time has. */
function clockText(time) {
  const seconds = new Date(Number(remainder(time, DAY) / SECOND) * 1000)
    .toISOString()
    .slice(11, 19);
  const fraction = String(remainder(time, SECOND))
    .padStart(9, "0")
    .replace(/(000)+$/, "");
  return fraction ? `${seconds}.${fraction}` : seconds.replace(/:00$/, "");
}

const dateOf = (time) => new Date(Number((time - remainder(time, DAY)) / DAY) * 86_400_000);
const dateText = (time) => dateOf(time).toISOString().split("T")[0];

class Reals {
  constructor(values, { name }) {
    this.name = name;
    this.values = values;
    this.x = values.map((value) => value - values[0]);
  }

  text(row) {
    return `${this.name} ${this.values[row]}`;
  }

  seconds(row) {
    return this.values[row];
  }

  cell(row) {
    return String(this.seconds(row));
  }

  ticks(low, high, count) {
    const origin = this.values[0];
    const ticks = multiples(origin + low, origin + high, roundStep((high - low) / count));
    return ticks.map(({ at, text }) => ({ at: at - origin, text }));
  }
}

class Integers {
  constructor(values, { name, kind, nanoseconds = 1 }) {
    this.prefix = kind === "integers" ? `${name} ` : ""; // a bare number would not say what it is
    this.values = values;
    this.unit = BigInt(nanoseconds);
    this.origin = this.time(0);
    this.x = Float64Array.from(values, (value) => Number(value - values[0]) * nanoseconds);
  }

  time(row) {
    return this.values[row] * this.unit;
  }

  text(row) {
    return this.prefix + this.label(this.time(row));
  }

  seconds(row) {
    return Number(this.time(row));
  }

  cell(row) {
    return String(this.time(row));
  }

  label(time) {
    return String(time);
  }

  step(least) {
    const step = roundStep(Math.max(least, 1));
    const power = exponent(step);
    return BigInt(Math.round(step / 10 ** power)) * 10n ** BigInt(power);
  }

  ends(low, high) {
    return [Math.ceil(low), Math.floor(high)].map((x) => this.origin + BigInt(x));
  }

  ticks(low, high, count) {
    const times = wholeMultiples(...this.ends(low, high), this.step((high - low) / count));
    return times.map((time) => ({ at: Number(time - this.origin), text: this.label(time) }));
  }
}

class Durations extends Integers {
  /** Decisions tell times apart down to microseconds. */
  seconds(row) {
    const time = this.time(row);
    return Number((time - remainder(time, 1000n)) / 1000n) / 1e6;
  }

  cell(row) {
    return String(this.seconds(row));
  }

  step(least) {
    return clockStep(least);
  }

  label(time) {
    if (time < 0n) return `-${this.label(-time)}`;
    if (time % DAY === 0n) return `${time / DAY} d`;
    const clock = clockText(time).padEnd(8, ":00");
    return time < DAY ? clock : `${time / DAY} d ${clock}`;
  }
}

class Dates extends Durations {
  constructor(values, packed) {
    super(values, packed);
    this.changes = packed.offsets.map(([row]) => this.time(row));
    this.offsets = packed.offsets.map(([, seconds]) => BigInt(seconds) * SECOND);
    this.hasClock = values.some((_, row) => this.onWall(this.time(row)) % DAY !== 0n);
  }

  offset(time) {
    return this.offsets[Math.max(search(this.changes, time + 1n) - 1, 0)] ?? 0n;
  }

  onWall(time) {
    return time + this.offset(time);
  }

  label(time) {
    return this.hasClock ? this.inFull(time, this.offset(time)) : dateText(this.onWall(time));
  }

  /** A file cannot state an offset with seconds in it, as old local times have. */
  cell(row) {
    const offset = this.offset(this.time(row));
    return this.inFull(this.time(row), offset % (60n * SECOND) ? 0n : offset);
  }

  /** The offset tells apart the two hours that share a name when clocks go back. */
  inFull(time, offset) {
    const wall = time + offset;
    const zone = offset < 0n ? ` -${clockText(-offset)}` : ` +${clockText(offset)}`;
    return `${dateText(wall)} ${clockText(wall)}${this.offsets.length ? zone : ""}`;
  }

  ticks(low, high, count) {
    const [least, ends] = [(high - low) / count, this.ends(low, high)];
    const step = clockStep(least);
    if (step <= 3600n * SECOND) {
      // such ticks stay evenly spaced when clocks change
      const offset = this.offset(ends[0]);
      const walls = wholeMultiples(ends[0] + offset, ends[1] + offset, step);
      return this.clockTicks(walls.map((wall) => wall - offset));
    }
    const [first, last] = ends.map((time) => this.onWall(time));
    const inUtc = (wall) => wall - this.offset(wall - this.offset(wall));
    if (step < DAY) return this.clockTicks(wholeMultiples(first, last, step).map(inUtc));
    const days =
      least > 10 * Number(DAY) ? monthTicks(first, last, least) : dayTicks(first, last, step);
    return days.map(({ wall, text }) => ({ at: Number(inUtc(wall) - this.origin), text }));
  }

  /** The date stands under the first tick of each day. */
  clockTicks(times) {
    const walls = times.map((time) => this.onWall(time));
    const dates = walls.map(dateText);
    return times.map((time, i) => ({
      at: Number(time - this.origin),
      text: clockText(walls[i]) + (dates[i] === dates[i - 1] ? "" : `<br>${dates[i]}`),
    }));
  }
}

function dayTicks(first, last, step) {
  return wholeMultiples(first, last, step).map((wall) => ({ wall, text: dateText(wall) }));
}

function monthTicks(first, last, least) {
  const months = least / MONTH;
  const step = [1, 2, 3, 6, 12].find((each) => each >= months) ?? 12 * roundStep(months / 12);
  const [low, high] = [first, last]
    .map(dateOf)
    .map((d) => 12 * d.getUTCFullYear() + d.getUTCMonth());
  return multiples(low, high, step).map(({ at }) => {
    const wall = BigInt(new Date(0).setUTCFullYear(0, at, 1)) * 1_000_000n;
    return { wall, text: dateText(wall).slice(0, step < 12 ? -3 : -6) };
  });
}

async function readTimes(packed) {
  if (packed.kind === "reals") return new Reals(await unpack(packed.values), packed);
  const Kind = { integers: Integers, "time deltas": Durations, dates: Dates }[packed.kind];
  return new Kind(await unpack(packed.values, BigInt64Array), packed);
}
