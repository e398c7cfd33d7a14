// The shapes of /motes and /totals, and how the page judges and formats their values.

/**
 * @typedef {object} Mote
 * @property {number} address
 * @property {boolean} joined
 * @property {string | null} endpoint
 * @property {number | null} parent
 * @property {number | null} hops
 * @property {boolean} leaf
 * @property {number | null} poll_s
 * @property {number | null} energy_j
 * @property {number} last_seen_s
 * @property {{address: number, rssi_dbm: number, loss: number}[]} neighbours
 * @property {[number, number] | null} position_m
 * @property {number | null} battery
 * @property {Record<string, number> | null} losses
 * @property {number} readings
 * @property {string[]} flows
 * @property {string[]} groups
 * @property {string | null} table
 * @property {string | null} table_error
 * @property {number} missing_flows
 */

/**
 * @typedef {object} Totals
 * @property {Record<"received" | "repeated" | "refused" | "unwanted" | "lost_on_line", number>} readings
 * @property {{name: string, up: boolean, queued: number, written: number, dropped: number}[]} outlets
 * @property {{pending: number, results: Record<string, number>}} commands
 * @property {Record<string, {count: number, bytes: number}>} traffic
 */

/** @typedef {Map<number, Mote>} Motes The motes by address, in ascending order. */

/** A battery with less than this share of its energy is low. */
const LOW_BATTERY = 0.2;

/** What stands for a value that is unknown or does not apply. */
export const NONE = "–";

/** @param {Mote} mote */
export function isLow(mote) {
  return mote.battery !== null && mote.battery < LOW_BATTERY;
}

/** @param {Mote} mote */
export function stateOf(mote) {
  if (!mote.joined) return "away";
  return mote.hops === 0 ? "sink" : isLow(mote) ? "low" : "joined";
}

/**
 * Grades a link by the thresholds between which the controller calls it good or poor.
 * @param {number} loss
 */
export function qualityOf(loss) {
  return loss < 0.2 ? "good" : loss <= 0.35 ? "fair" : "poor";
}

/**
 * The loss in the worse direction of the link between two motes, or null if neither reports it.
 * @param {Mote} a
 * @param {Mote | undefined} b
 */
export function lossBetween(a, b) {
  const losses = [
    a.neighbours.find((it) => it.address === b?.address),
    b?.neighbours.find((it) => it.address === a.address),
  ].flatMap((link) => link?.loss ?? []);
  return losses.length > 0 ? Math.max(...losses) : null;
}

/**
 * The mote that a mote sends through, if the gateway knows it.
 * @param {Mote} mote
 * @param {Motes} motes
 */
export function parentOf(mote, motes) {
  return mote.parent === null ? undefined : motes.get(mote.parent);
}

/** @param {number[]} numbers */
export function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

/** @param {Mote} mote */
export function totalLosses(mote) {
  return mote.losses && sum(Object.values(mote.losses));
}

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

/** @param {number | null} number */
export function count(number) {
  return number === null ? NONE : WHOLE.format(number);
}

/**
 * @param {number} number
 * @param {string} noun A noun whose plural ends in s.
 */
export function plural(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {number | null} share From 0 to 1. */
export function percent(share) {
  return share === null ? NONE : `${Math.round(share * 100)}%`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/** @param {Mote} mote */
export function energy(mote) {
  if (mote.energy_j === null) return mote.hops === null && !mote.endpoint ? NONE : "mains";
  return `${mote.energy_j < 10 ? mote.energy_j.toFixed(1) : count(mote.energy_j)} J`;
}

/**
 * The counts that are not 0, as in "3 queue full, 1 looped".
 * @param {Record<string, number>} counts
 */
export function listCounts(counts) {
  return Object.entries(counts)
    .filter(([, number]) => number > 0)
    .map(([name, number]) => `${count(number)} ${name.replaceAll("_", " ")}`)
    .join(", ");
}
