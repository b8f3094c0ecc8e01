// What is chosen on the page, and what is asked of the node when that changes.

import { ask, keepToken } from "./api.js";
import { byId, html, shorten } from "./dom.js";
import { drawGraph } from "./graph.js";
import { blobRow, details, documentRow, maskRow, memberRow, verdict } from "./panels.js";

const kind = byId("kind", HTMLSelectElement);
const who = byId("who", HTMLInputElement);
const channel = byId("channel", HTMLSelectElement);
const list = byId("list", HTMLUListElement);
const more = byId("more", HTMLButtonElement);
const problem = byId("problem", HTMLElement);
const tabs = [...byId("tabs", HTMLElement).querySelectorAll("button")];

let tab = "documents";
let chosen = "";
/** Counts each panel's requests, so that a slow answer never replaces a newer one. */
const turns = { list: 0, why: 0 };

function subject() {
  return { as: kind.value === "public" ? "" : who.value.trim(), web: String(channel.value === "web") };
}

/** @param {Promise<unknown>[]} work */
function run(...work) {
  problem.hidden = true;
  Promise.all(work).catch((error) => {
    problem.textContent = error instanceof Error ? error.message : String(error);
    problem.hidden = false;
  });
}

/** @param {number} skip */
async function fetchRows(skip) {
  const params = { ...subject(), skip: String(skip) };
  if (tab === "documents") {
    const { items, next } = await ask("documents", params);
    return { next, rows: items.map((item) => documentRow(item, choose)) };
  }
  if (tab === "members") {
    const { items, next } = await ask("members", params);
    return { next, rows: items.map((item) => memberRow(item, choose)) };
  }
  if (tab === "masks") {
    const { items, next } = await ask("masks", params);
    return { next, rows: items.map((item) => maskRow(item, choose)) };
  }
  const { items, next } = await ask("blobs", tab === "waiting" ? { ...params, status: "waiting" } : params);
  return { next, rows: items.map((item) => blobRow(item, choose)) };
}

function markChosen() {
  for (const button of tabs) button.ariaCurrent = String(button.value === tab);
  for (const row of list.querySelectorAll("button")) row.ariaCurrent = String(row.dataset.cid === chosen);
}

async function showList(skip = 0) {
  const turn = ++turns.list;
  more.hidden = true;
  const { rows, next } = await fetchRows(skip);
  if (turn !== turns.list) return;
  if (skip === 0) list.replaceChildren(...(rows.length > 0 ? [] : [html("li", "empty", "There are none.")]));
  list.append(...rows.map((row) => html("li", "", row)));
  more.hidden = next === null;
  more.value = String(next);
  markChosen();
}

async function showWhy() {
  if (!chosen) return;
  const [turn, asker] = [++turns.why, subject()];
  const why = await ask("why", { ...asker, cid: chosen });
  if (turn !== turns.why) return;
  const graph = byId("graph", HTMLElement);
  byId("verdict", HTMLElement).replaceChildren(verdict(why, asker.as || "The public"));
  byId("details", HTMLElement).replaceChildren(...details(why, choose));
  graph.replaceChildren(drawGraph(why, graph.clientWidth, choose));
  if (why.partial) graph.append(html("p", "empty", "Only the nearest links are drawn. Choose a blob to go on."));
  graph.querySelector(".chosen")?.scrollIntoView({ block: "nearest", inline: "center" });
  markChosen();
}

/** Shows the node's name, and offers its home spaces or its connected peers as subjects. */
async function showOverview() {
  const { peer_id, peers, homes, blobs } = await ask("overview", {});
  const counts = `blobs: ${blobs.toLocaleString("en")} · peers: ${peers.length}`;
  byId("node", HTMLElement).textContent = `${shorten(peer_id)} · ${counts}`;
  const known = kind.value === "peer" ? peers : homes;
  byId("known", HTMLElement).replaceChildren(...known.map((id) => new Option(id)));
  return known;
}

async function changeKind() {
  who.hidden = kind.value === "public";
  who.value = "";
  who.placeholder = kind.value === "peer" ? "12D3…" : "z6Mk…";
  if (kind.value === "peer") channel.value = "peers";
  const known = await showOverview();
  who.value ||= known[0] ?? "";
  await Promise.all([showList(), showWhy()]);
}

/** @param {string} cid */
function choose(cid) {
  chosen = cid;
  run(showWhy());
}

function start() {
  keepToken();
  run(changeKind());
}

kind.addEventListener("change", () => run(changeKind()));
for (const control of [who, channel]) control.addEventListener("change", () => run(showList(), showWhy()));
for (const button of tabs) {
  button.addEventListener("click", () => {
    tab = button.value;
    run(showList());
  });
}
more.addEventListener("click", () => run(showList(Number(more.value))));
byId("subject", HTMLFormElement).addEventListener("submit", (event) => event.preventDefault());
byId("find", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  choose(byId("cid", HTMLInputElement).value.trim().replace(/^ipfs:\/\//, ""));
});
addEventListener("hashchange", start);
start();
