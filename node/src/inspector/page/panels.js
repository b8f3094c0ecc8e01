// The rows of the lists, and the panels above and below the graph.

/** @import { BlobInfo, DocumentInfo, MaskRequest, Member, Need, VisibilityRecord, Why } from "./api.js" */
/** @typedef {(cid: string) => void} Choose */

import { html, shorten, toneOf } from "./dom.js";

const ACCESS = { open: "may read", masked: "told it is masked", hidden: "does not see it" };

/** @param {[tone: string, word: string]} tone */
function badge([tone, word]) {
  return html("span", `badge ${tone}`, word);
}

/**
 * @param {string} cid
 * @param {Choose} choose
 */
function link(cid, choose) {
  const button = html("button", "link", shorten(cid));
  button.addEventListener("click", () => choose(cid));
  return button;
}

/** @param {Need} need */
function describeNeed(need) {
  return "blob" in need ? need.blob : `a capability for ${need.capability.delegate} in ${need.capability.space}`;
}

/**
 * @param {BlobInfo} blob The blob that a click chooses.
 * @param {{ title: string, name: string, tone: [string, string] }} shown
 * @param {Choose} choose
 */
function row(blob, { title, name, tone }, choose) {
  const cells = [html("b", "", title), badge(tone), html("code", "", shorten(name))];
  const button = html("button", "row", ...cells, html("small", "", ACCESS[blob.access]));
  button.title = name;
  button.dataset.cid = blob.cid;
  button.classList.toggle("denied", blob.access !== "open");
  button.addEventListener("click", () => choose(blob.cid));
  return button;
}

/**
 * @param {DocumentInfo} info
 * @param {Choose} choose
 */
export function documentRow({ title, resource, deleted, ref }, choose) {
  /** @type {[string, string]} */
  const tone = deleted ? ["closed", "deleted"] : toneOf(ref);
  return row(ref, { title: title || "Untitled", name: resource, tone }, choose);
}

/**
 * @param {BlobInfo} blob
 * @param {Choose} choose
 */
export function blobRow(blob, choose) {
  const button = row(blob, { title: blob.type ?? "Unknown", name: blob.cid, tone: toneOf(blob) }, choose);
  for (const need of blob.waits_for ?? []) button.append(html("span", "wide", shorten(`needs ${describeNeed(need)}`)));
  return button;
}

/**
 * @param {MaskRequest} request
 * @param {Choose} choose
 */
export function maskRow({ id, slug, reason, status, masking, targets }, choose) {
  const lines = targets.map(({ target, state }) =>
    html("p", "wide", `${state} `, target.startsWith("b") ? link(target, choose) : html("code", "", shorten(target))),
  );
  const state = badge(masking > 0 ? ["masked", `masks ${masking}`] : ["closed", status]);
  return html("div", "row", html("b", "", slug), state, html("p", "wide", reason), html("code", "wide", id), ...lines);
}

/**
 * @param {Member} member
 * @param {Choose} choose
 */
export function memberRow({ space, subject, role, cid, issuer, path, label, revocations = [] }, choose) {
  const state = badge(revocations.length > 0 ? ["closed", `${role}, revoked`] : ["private", role]);
  const place = shorten(issuer && issuer !== space ? `for ${issuer}, in hm://${space}` : `hm://${space}${path ?? ""}`);
  const blobs = [...(cid ? [cid] : []), ...revocations].flatMap((blob) => [link(blob, choose), " "]);
  const lines = [html("code", "wide", place), html("p", "wide", ...blobs, label ?? "")];
  return html("div", "row", html("b", "", shorten(subject)), state, ...lines);
}

/**
 * @param {Why} why
 * @param {string} who
 */
export function verdict({ allowed, reason, blob }, who) {
  const tone = allowed ? "public" : blob.access === "masked" ? "masked" : "closed";
  const noun = blob.type === "Raw" || blob.type === "DagPB" ? "block" : (blob.type ?? "blob");
  const heading = `${shorten(who)} ${allowed ? "may" : "may not"} read this ${noun}`;
  return html("div", tone, html("h2", "", heading), html("p", "", `Because ${shorten(reason)}.`));
}

/**
 * @param {VisibilityRecord} record
 * @param {Choose} choose
 */
function recordItem({ audience, resource, standing, set_aside, live, chain }, choose) {
  const notes = [`${standing} standing`];
  if (!audience) notes.push(live ? "live" : "no longer live");
  if (set_aside) notes.push("set aside by the link guard");
  const anchor = chain.slice(0, 1).flatMap((step) => [`From ${step.type} `, link(step.cid, choose), " · "]);
  const tone = set_aside ? "closed" : audience ? "private" : "public";
  const label = badge([tone, audience ? `private to ${shorten(audience)}` : "public"]);
  return html("li", "record", label, html("code", "", shorten(resource)), html("p", "", ...anchor, notes.join(" · ")));
}

/**
 * @param {Why} why
 * @param {Choose} choose
 */
export function details({ blob, records, grants, readers }, choose) {
  /** @type {[string, Node | string | undefined][]} */
  const facts = [
    ["CID", blob.cid],
    ["Status", blob.size === null ? blob.status : `${blob.status}, ${blob.size.toLocaleString("en")} bytes`],
    ["Signer", blob.signer],
    ["Resource", blob.resource],
    ["Waits for", blob.waits_for?.map(describeNeed).join(", ")],
    ["Problem", blob.problem],
    ["Masks", blob.masks.map(({ id, state }) => `${id} (${state})`).join(", ")],
    ["Grants", grants.length > 0 ? html("span", "", ...grants.flatMap((cid) => [link(cid, choose), " "])) : ""],
  ];
  const terms = facts.flatMap(([name, value]) => (value ? [html("dt", "", name), html("dd", "", value)] : []));
  const who = readers.map(({ subject, through }) => html("li", "reader", shorten(`${subject}, through ${through}`)));
  const items = records.map((record) => recordItem(record, choose));
  return [
    html(
      "div",
      "",
      html("h3", "", "Blob"),
      html("dl", "", ...terms),
      html("h3", "", "Who may read it"),
      who.length > 0 ? html("ul", "", ...who) : "Nobody.",
    ),
    html("div", "", html("h3", "", "Visibility records"), items.length > 0 ? html("ul", "", ...items) : "None."),
  ];
}
