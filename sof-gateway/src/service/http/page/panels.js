// The totals above the map, and the panel beside it: one mote's details, or the gateway's.

import { h } from "./dom.js";
import {
  NONE,
  count,
  duration,
  energy,
  isLow,
  listCounts,
  percent,
  plural,
  qualityOf,
  stateOf,
  sum,
  totalLosses,
} from "./network.js";

/** @import {Child} from "./dom.js" */
/** @import {Mote, Motes, Totals} from "./network.js" */

/** The most motes that the list of problems names. */
const MAX_PROBLEMS = 20;

/** @param {number | null} address A button that selects the mote with this address. */
export function moteButton(address) {
  if (address === null) return NONE;
  return h("button", { class: "address", "data-mote": address }, String(address));
}

/** @param {Mote} mote */
export function badge(mote) {
  const state = stateOf(mote);
  const label = state === "joined" && mote.leaf ? "leaf" : state;
  return h("span", { class: `badge ${state}` }, state === "low" ? "low battery" : label);
}

/**
 * @param {Motes} motes
 * @param {Totals} totals
 */
export function tiles(motes, { readings, outlets, commands }) {
  /** @type {(name: string, value: string, note: string, isAlarming?: boolean) => Child} */
  const tile = (name, value, note, isAlarming = false) =>
    h(
      "div",
      { class: isAlarming ? "card alarm" : "card" },
      h("dt", {}, name),
      h("dd", {}, value),
      h("dd", { class: "note" }, note),
    );

  const all = [...motes.values()];
  const joined = all.filter((mote) => mote.joined);
  const away = all.length - joined.length;
  const deepest = Math.max(0, ...joined.map((mote) => mote.hops ?? 0));
  const [weakest] = joined
    .filter((mote) => mote.energy_j !== null)
    .sort((a, b) => (a.battery ?? 1) - (b.battery ?? 1) || (a.energy_j ?? 0) - (b.energy_j ?? 0));
  const { received, refused, unwanted, lost_on_line } = readings;
  const mishaps = listCounts({
    refused,
    dropped: sum(outlets.map((it) => it.dropped)),
    lost_on_line,
    unwanted,
  });
  const lossy = all.filter(totalLosses);
  const { delivered, ...failures } = commands.results;

  return [
    tile(
      "Motes joined",
      `${count(joined.length)} of ${count(all.length)}`,
      away > 0 ? `${count(away)} away` : `up to ${plural(deepest, "hop")} from a sink`,
      away > 0,
    ),
    weakest
      ? tile(
          "Lowest battery",
          weakest.battery === null ? energy(weakest) : percent(weakest.battery),
          `mote ${weakest.address}`,
          isLow(weakest),
        )
      : tile("Lowest battery", NONE, "no mote reports a battery"),
    outlets.length > 0
      ? tile("Readings", count(received), mishaps || "none lost at the gateway", mishaps !== "")
      : tile("Readings", NONE, "no --readings or --mqtt given", unwanted > 0),
    tile(
      "Packets dropped",
      count(sum(lossy.map((mote) => totalLosses(mote) ?? 0))),
      `by ${plural(lossy.length, "mote")}, for any cause`,
    ),
    tile(
      "Commands delivered",
      count(delivered),
      listCounts({ pending: commands.pending, ...failures }) || "none pending",
    ),
  ];
}

/**
 * What needs attention, and the gateway's own counts.
 * @param {Motes} motes
 * @param {Totals} totals
 */
export function overview(motes, { readings, outlets, traffic }) {
  const problems = [...motes.values()].flatMap((mote) => {
    const problem = problemOf(mote);
    return problem
      ? h("li", { class: mote.joined && "fair" }, "Mote ", moteButton(mote.address), ` ${problem}`)
      : [];
  });
  const unlisted = problems.splice(MAX_PROBLEMS).length;
  const items = [
    ...outlets.filter((it) => !it.up).map((it) => h("li", {}, `The ${it.name} outlet is down`)),
    ...problems,
    ...(unlisted > 0 ? [h("li", {}, `and ${count(unlisted)} more`)] : []),
  ];
  return [
    h("h2", {}, "Gateway"),
    items.length > 0
      ? h("ul", { class: "problems" }, items)
      : h("p", { class: "healthy" }, "Nothing needs attention."),
    h("h3", {}, "Readings"),
    facts([
      ["Received", count(readings.received)],
      ["Repeats discarded", count(readings.repeated)],
      ["Refused by a full queue", count(readings.refused)],
      ["With nowhere to go", count(readings.unwanted)],
      ["Lost on a sink's line", count(readings.lost_on_line)],
      ...outlets.map(({ name, written, queued, dropped }) => [
        `Lines to ${name}`,
        listCounts({ written, queued, dropped }) || "0",
      ]),
    ]),
    h("h3", {}, "Control traffic"),
    facts([
      ["Packets from motes", count(traffic.packets_up.count)],
      ["Packets to motes", count(traffic.packets_down.count)],
      ["Packets refused", count(traffic.refused.count)],
      ["Neighbour reports", count(traffic.reports.count)],
      ["Table updates", count(traffic.batches.count)],
      ["Packet-ins", count(traffic.packet_ins.count)],
    ]),
    h("p", { class: "note" }, "Select a mote for its route, links and flows."),
  ];
}

/** @param {Mote} mote */
function problemOf(mote) {
  if (!mote.joined) {
    const battery = isLow(mote) ? ` with ${percent(mote.battery)} of its battery` : "";
    return `is away, last seen ${duration(mote.last_seen_s)} ago${battery}`;
  }
  if (isLow(mote)) return `has ${percent(mote.battery)} of its battery left`;
  if (mote.table_error) return `keeps its old table: ${mote.table_error}`;
  return mote.missing_flows > 0
    ? `lacks ${count(mote.missing_flows)} of your flows and groups`
    : null;
}

/** @param {Mote} mote */
function roleOf({ endpoint, hops, poll_s }) {
  if (endpoint) return `device at ${endpoint}`;
  if (poll_s !== null) return `leaf, polls every ${duration(poll_s)}`;
  return hops === null ? NONE : hops === 0 ? "sink" : "router";
}

/** @param {Mote} mote */
export function details(mote) {
  const problem = problemOf(mote);
  const share = mote.battery === null ? "" : `${percent(mote.battery)}, `;
  const neighbours = mote.neighbours.map(({ address, rssi_dbm, loss }) => [
    h("span", {}, moteButton(address), address === mote.parent ? " parent" : ""),
    h(
      "span",
      {},
      `${rssi_dbm} dBm`,
      h("span", { class: `loss ${qualityOf(loss)}` }, `${percent(loss)} lost`),
    ),
  ]);
  // A zero-width space would be copied with a flow, so lines break at <wbr> elements.
  const entries = [...mote.flows, ...mote.groups].map((text) =>
    h(
      "li",
      {},
      text.split(/(?<=,)/).flatMap((part) => [part, h("wbr", {})]),
    ),
  );
  return [
    h(
      "h2",
      {},
      `Mote ${mote.address}`,
      badge(mote),
      h("button", { class: "close", "data-mote": "", "aria-label": "Close" }, "×"),
    ),
    h(
      "ul",
      { class: "problems" },
      problem ? h("li", { class: mote.joined && "fair" }, `It ${problem}`) : [],
    ),
    facts([
      ["Battery", share + energy(mote)],
      ["Role", roleOf(mote)],
      ["Parent", moteButton(mote.parent)],
      ["Hops to a sink", count(mote.hops)],
      ["Last seen", `${duration(mote.last_seen_s)} ago`],
      ["Position", mote.position_m ? `${mote.position_m.join(", ")} m` : NONE],
      ["Readings", count(mote.readings)],
      ["Packets dropped", mote.losses ? listCounts(mote.losses) || "0" : NONE],
    ]),
    h(
      "h3",
      {},
      `${mote.joined ? "Hears" : "Last heard"} ${plural(neighbours.length, "neighbour")}`,
    ),
    facts(neighbours),
    h(
      "h3",
      {},
      plural(mote.flows.length, "flow"),
      mote.groups.length > 0 ? `, ${plural(mote.groups.length, "group")}` : "",
      mote.table ? `, ${mote.table}` : "",
    ),
    h("ul", { class: "flows" }, entries),
  ];
}

/** @param {Child[][]} pairs Names with their values. */
function facts(pairs) {
  return h(
    "dl",
    { class: "facts" },
    pairs.flatMap(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );
}
