// Numbers as text, and round numbers for an axis.

const DIGITS = 4; // as in packing.py

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const modulo = (value, period) => value - period * Math.floor(value / period);
const exponent = (value) => Math.floor(Math.log10(Math.abs(value)) + 1e-12);
const grouped = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;

/** Groups the digits before the point, if there are more than four. */
const withCommas = (text) =>
  text.replace(/^-?\d{5,}/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));

/** The value to the digit of `place`, and with no more digits than a double holds. */
function toPlace(value, place) {
  if (!Number.isFinite(value)) return String(value);
  if (Math.abs(value) < place / 2) return "0";
  const digits = clamp(exponent(value) - exponent(place) + 1, 1, 16);
  const short = Number(value.toPrecision(digits));
  return Math.abs(short) >= 1e16 ? short.toExponential() : String(short);
}

/** The last digit that the page holds of a result. */
function lastPlace(value, resolution) {
  return value ? Math.min(10 ** (exponent(value) - DIGITS + 1), resolution) : resolution;
}

/** The least of 1, 2 or 5 times a power of ten that is no smaller than `least`. */
function roundStep(least) {
  const power = 10 ** exponent(least);
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/** The multiples of a step between two numbers, each with its text. */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  const length = clamp(Math.floor(high / step) - first + 1, 0, 50);
  const values = Array.from({ length }, (_, i) => (first + i) * step);
  return values.map((at) => ({ at, text: toPlace(at, step) }));
}

/** The first index at which sorted values reach a value. */
function search(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted.at(middle) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The first index at which they exceed it. */
const searchPast = (sorted, value) =>
  search(sorted, value + (Math.abs(value) * Number.EPSILON || Number.MIN_VALUE));
