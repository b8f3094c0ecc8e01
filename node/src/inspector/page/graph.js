// Draws the links around a blob: anchors on the left, and what they reach to their right.

/** @import { BlobInfo, Link, Why } from "./api.js" */
/** @typedef {{ x: number, y: number }} Point */

import { shorten, svg, toneOf } from "./dom.js";

const WIDTH = 112;
const HEIGHT = 46;
const COLUMN = 188;
const ROW = 66;
const MARGIN = 20;
const SMALLEST_SCALE = 0.75;
const LARGEST_SCALE = 1.3;

/**
 * Gives each blob a column to the right of all that link to it. Links are hashes, so they have no cycle.
 * @param {string[]} cids
 * @param {Link[]} links
 */
function columnsOf(cids, links) {
  /** @type {Map<string, number>} */
  const depths = new Map();
  /** @type {(cid: string) => number} */
  const depth = (cid) => {
    const sources = links.filter((link) => link.to === cid);
    const found = depths.get(cid) ?? Math.max(0, ...sources.map((link) => depth(link.from) + 1));
    depths.set(cid, found);
    return found;
  };
  /** @type {string[][]} */
  const columns = [];
  for (const cid of cids) {
    const targets = links.filter((link) => link.from === cid).map((link) => depth(link.to));
    // An anchor stands beside what it names.
    const column = depth(cid) === 0 && targets.length > 0 ? Math.min(...targets) - 1 : depth(cid);
    (columns[column] ??= []).push(cid);
  }
  return columns;
}

/**
 * Puts each blob as near the height of its neighbours as its column has room for.
 * @param {string[]} cids
 * @param {Link[]} links
 */
function layOut(cids, links) {
  /** @type {Map<string, Point>} */
  const points = new Map();
  const columns = columnsOf(cids, links);
  /** @type {(values: number[]) => number} */
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / (values.length || 1);
  /** @type {(cid: string) => number} */
  const pull = (cid) => {
    const others = links.flatMap(({ from, to }) => (to === cid ? [from] : from === cid ? [to] : []));
    return mean(others.flatMap((other) => points.get(other)?.y ?? []));
  };
  for (let pass = 0; pass < 4; pass++) {
    columns.forEach((column, index) => {
      const wishes = column.map((cid) => ({ cid, wish: pull(cid), y: 0 })).sort((a, b) => a.wish - b.wish);
      let free = -Infinity;
      for (const item of wishes) free = (item.y = Math.max(item.wish, free)) + ROW;
      const shift = mean(wishes.map(({ wish, y }) => y - wish));
      for (const { cid, y } of wishes) points.set(cid, { x: index * COLUMN, y: y - shift });
    });
  }
  return points;
}

/**
 * @param {Link} link
 * @param {Point} from
 * @param {Point} to
 * @param {boolean} lit
 */
function drawLink(link, from, to, lit) {
  const [x1, y1, x2, y2] = [from.x + WIDTH, from.y + HEIGHT / 2, to.x - 5, to.y + HEIGHT / 2];
  const middle = (x1 + x2) / 2;
  const d = `M${x1},${y1} C${middle},${y1} ${middle},${y2} ${x2},${y2}`;
  const attributes = { class: lit ? "edge lit" : "edge", d, "marker-end": "url(#arrow)" };
  const path = svg("path", attributes, svg("title", {}, link.type));
  if (!lit) return [path];
  const name = link.type.length > 16 ? `${link.type.slice(0, 15)}…` : link.type;
  return [path, svg("text", { class: "edge-name", x: middle, y: (y1 + y2) / 2 - 8 }, name)];
}

/**
 * @param {BlobInfo} blob
 * @param {Point} at
 * @param {(cid: string) => void} choose
 */
function drawBlob(blob, at, choose) {
  const [tone, word] = toneOf(blob);
  const kind = blob.type ?? "Unknown";
  const node = svg(
    "g",
    { class: `node ${tone}`, transform: `translate(${at.x} ${at.y})`, tabindex: 0, role: "button" },
    svg("title", {}, `${kind} ${blob.cid}: ${word}, and ${blob.access} to this subject`),
    svg("rect", { class: "halo", x: -4, y: -4, width: WIDTH + 8, height: HEIGHT + 8, rx: 12 }),
    svg("rect", { class: "box", width: WIDTH, height: HEIGHT, rx: 8 }),
    svg("text", { class: "kind", x: 11, y: 20 }, kind),
    svg("text", { class: "name", x: 11, y: 36 }, shorten(blob.cid)),
  );
  node.dataset.cid = blob.cid;
  node.classList.toggle("denied", blob.access !== "open");
  node.addEventListener("click", () => choose(blob.cid));
  node.addEventListener("keydown", (event) => event.key === "Enter" && choose(blob.cid));
  return node;
}

/**
 * @param {Why} why
 * @param {number} room The width that it should fit, if it stays legible.
 * @param {(cid: string) => void} choose
 */
export function drawGraph(why, room, choose) {
  // In order of CID, the same blobs keep their places whichever of them is chosen.
  const points = layOut(why.nodes.map((node) => node.cid).sort(), why.links);
  /** @type {(cid: string) => Point} */
  const at = (cid) => points.get(cid) ?? { x: 0, y: 0 };
  const chain = why.records[0]?.chain.map((step) => step.cid) ?? [];
  /** @type {(link: Link) => boolean} */
  const isLit = (link) => chain.includes(link.from) && chain[chain.indexOf(link.from) + 1] === link.to;
  const links = [...why.links].sort((a, b) => Number(isLit(a)) - Number(isLit(b)));
  const nodes = why.nodes.map((blob) => {
    const node = drawBlob(blob, at(blob.cid), choose);
    node.classList.toggle("lit", chain.includes(blob.cid));
    node.classList.toggle("chosen", blob.cid === why.blob.cid);
    return node;
  });
  const [xs, ys] = [[...points.values()].map(({ x }) => x), [...points.values()].map(({ y }) => y)];
  const [left, top] = [Math.min(...xs) - MARGIN, Math.min(...ys) - MARGIN];
  const [width, height] = [Math.max(...xs) + WIDTH + MARGIN - left, Math.max(...ys) + HEIGHT + MARGIN - top];
  const scale = Math.max(SMALLEST_SCALE, Math.min(LARGEST_SCALE, room / width));
  const arrow = { id: "arrow", refX: 7, refY: 4.5, markerWidth: 9, markerHeight: 9, markerUnits: "userSpaceOnUse" };
  return svg(
    "svg",
    { viewBox: `${left} ${top} ${width} ${height}`, width: width * scale, height: height * scale },
    svg("marker", { ...arrow, orient: "auto" }, svg("path", { d: "M0,0 L9,4.5 L0,9 z" })),
    ...links.flatMap((link) => drawLink(link, at(link.from), at(link.to), isLit(link))),
    ...nodes,
  );
}
