// The network's SDK and command line against a running site. `run`, beside this file, sets the environment.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";

import { createSeedClient } from "@seed-hypermedia/client";
import * as blobs from "@seed-hypermedia/client/blobs";
import { unpackHmId } from "@seed-hypermedia/client/hm-types";
import * as keyfile from "@seed-hypermedia/client/keyfile";
import { createVersionRef } from "@seed-hypermedia/client/ref";

const { SITE, OWNER_KEYFILE, OWNER_TOKEN, SCENES_NPM, HOME } = process.env;
const keyText = readFileSync(OWNER_KEYFILE, "utf8");
const { seed, publicKey: account } = await keyfile.load(keyText);
const owner = blobs.nobleKeyPairFromSeed(seed);
const visitor = createSeedClient(SITE);
const member = createSeedClient(SITE, { headers: { Authorization: `Bearer ${OWNER_TOKEN}` } });
const PRIVATE = 2;

const id = (path, space = account) => unpackHmId(`hm://${space}${path}`);
const change = (kind, value) => ({ op: { case: kind, value } });
const paragraph = (blockId, text, parent = "", leftSibling = "", more = {}) => [
  change("moveBlock", { blockId, parent, leftSibling }),
  change("replaceBlock", { id: blockId, type: "Paragraph", text, ...more }),
];
const outline = (nodes) => nodes.map(({ block, children }) => (children.length ? [block.text, outline(children)] : block.text));

function cli(...words) {
  const program = `${SCENES_NPM}/node_modules/@seed-hypermedia/cli/dist/index.js`;
  const env = { ...process.env, SEED_CLI_KEYFILE: keyText, NO_COLOR: "1" };
  const { status, stdout, stderr } = spawnSync("node", [program, "--server", SITE, ...words], { env, encoding: "utf8" });
  return { status, output: stdout + stderr };
}

test("a member creates, reads and updates a private document, which nobody else finds", async () => {
  const path = "/plan";
  const colour = { annotations: [{ type: "TextColor", starts: [0], ends: [3], attributes: { value: "red" } }] };
  const changes = [
    change("setMetadata", { key: "name", value: "Plan" }),
    ...paragraph("a", "one quagga", "", "", colour),
    ...paragraph("b", "two", "", "a"),
  ];
  await member.publishDocument({ account, path, changes, visibility: PRIVATE }, owner);
  const { document: first } = await member.request("Resource", id(path));
  assert.equal(first.visibility, "PRIVATE");
  assert.deepEqual(outline(first.content), ["one quagga", "two"]);
  assert.deepEqual(first.content[0].block.annotations[0].attributes, { value: "red" });

  const update = {
    account,
    path,
    visibility: PRIVATE,
    baseVersion: first.version,
    genesis: first.genesis,
    generation: first.generationInfo.generation,
    changes: [
      ...paragraph("c", "between", "", "a"),
      ...paragraph("d", "below", "c"),
      change("deleteBlock", "b"),
      change("setAttribute", { blockId: "", key: ["theme", "headerLayout"], value: { case: "stringValue", value: "Center" } }),
      change("setAttribute", { blockId: "", key: ["rank"], value: { case: "intValue", value: 3n } }),
    ],
  };
  await assert.rejects(visitor.publishDocument(update, owner), /no version of a document here/);
  await member.publishDocument(update, owner);
  const { document: second } = await member.request("Resource", id(path));
  assert.deepEqual(outline(second.content), ["one quagga", ["between", ["below"]]]);
  assert.deepEqual(second.metadata, { name: "Plan", rank: 3, theme: { headerLayout: "Center" } });
  assert.equal(second.visibility, "PRIVATE");

  const found = async (client) => (await client.request("Search", { query: "quagga", includeBody: true })).entities.length;
  assert.deepEqual([await found(member), await found(visitor)], [1, 0]);
  assert.equal((await visitor.request("Resource", id(path))).type, "not-found");

  // Neither a forgotten `visibility` nor the command line, which cannot see the document, makes it public.
  const forgetful = { ...update, baseVersion: second.version, visibility: undefined, changes: paragraph("e", "oops") };
  await assert.rejects(member.publishDocument(forgetful, owner), /is a private document.*scrim publish --public/);
  const fork = { space: account, path: "/fork", genesis: second.genesis, version: second.version, generation: 1 };
  await assert.rejects(visitor.publish(await createVersionRef(fork, owner)), /private document's history/);
  writeFileSync(`${HOME}/other.md`, "Other.\n");
  const { status, output } = cli("document", "create", "-f", `${HOME}/other.md`, "-p", "plan", "--name", "Other");
  assert.equal(status, 1);
  assert.match(output, /is a private document/);
  assert.equal((await member.request("Resource", id(path))).document.version, second.version);
});

test("whatever an outsider signs, every answer passes the client's validator", async () => {
  await visitor.publishDocument({ account, path: "/open", changes: paragraph("a", "open") }, owner);
  const outsider = blobs.generateNobleKeyPair();
  const space = blobs.principalToString(outsider.principal);
  const signed = async (fields) => {
    const { cid, data } = blobs.encode(await blobs.sign(outsider, { signer: outsider.principal, sig: new Uint8Array(64), ...fields }));
    await visitor.publish({ blobs: [{ cid: cid.toString(), data }] });
    return cid;
  };
  const inherited = new Map([["__proto__", { headerLayout: 3 }]]);
  const odd = [null, 7, 1.5, "text", true, [1], { headerLayout: 3 }, inherited, new Uint8Array(2), 2n ** 63n];
  const link = `hm://${account}/open#__proto__`;
  const blocks = odd.map((value, index) => ({
    id: `b${index}`,
    type: ["Paragraph", "Image", "Query", "", "Code"][index % 5],
    text: "odd",
    link,
    childrenType: value,
    width: value,
    attributes: value,
    annotations: [{ type: "Bold", starts: [-1], value }, { type: "" }],
  }));
  const keys = ["name", "icon", "theme", "layout", "showOutline", "contentWidth", "childrenType", "spaceAgents", "__proto__"];
  for (const [index, value] of odd.entries()) {
    const attrs = [...keys.map((key) => [key]), ["summary", "inner"], Array(5000).fill("deep")].map((key) => ({ key, value }));
    const ops = [
      { type: "SetAttributes", attrs },
      { type: "MoveBlocks", blocks: [...blocks.map((block) => block.id), "unwritten"] },
      ...blocks.map((block) => ({ type: "ReplaceBlock", block })),
    ];
    const head = await signed({ type: "Change", ts: 1 + index, body: { ops } });
    const ts = [-(2n ** 63n), 2n ** 63n - 1n, 0][index % 3];
    const path = index ? `/odd ${index}?#%` : "";
    await signed({ type: "Ref", ts, path, genesisBlob: head, heads: [head], generation: 2n ** 63n - 1n });
    await signed({ type: "Comment", ts, id: `odd/${index}`, space: owner.principal, path: "/open", body: blocks });
    await signed({ type: "Contact", ts, subject: owner.principal, name: `odd ${index}` });
  }

  const { results } = await visitor.request("Query", { includes: [{ space, mode: "AllDescendants" }] });
  assert.equal(results.length, odd.length - 1);
  assert.ok(results.every((result) => !Number.isNaN(result.sortTime.getTime())));
  assert.equal((await visitor.request("Resource", id("", space))).document.content.length, odd.length + 1);
  assert.equal((await visitor.request("Account", space)).type, "account");
  assert.ok((await visitor.request("ListAccounts", {})).accounts.some((meta) => meta.id.uid === space));
  const targetId = id("/open");
  assert.equal((await visitor.request("ListComments", { targetId })).comments.length, odd.length);
  assert.equal((await visitor.request("ListDiscussions", { targetId })).discussions.length, odd.length);
  assert.equal((await visitor.request("InteractionSummary", { id: targetId })).citations, odd.length);
  assert.ok((await visitor.request("ListCitations", { targetId })).citations.length > odd.length);
  assert.equal((await visitor.request("SubjectContacts", account)).filter((contact) => contact.account === space).length, odd.length);
  assert.equal((await visitor.request("ListEvents", { pageSize: 100, filterAuthors: [space] })).events.length, 3 * odd.length);
  assert.ok((await visitor.request("Search", { query: "odd", includeBody: true })).entities.length > 0);
});

test("the command line sends a file that is larger than a stranger's quota", async () => {
  const content = randomBytes(48 << 20);
  writeFileSync(`${HOME}/film.bin`, content);
  writeFileSync(`${HOME}/film.md`, `![film](file://${HOME}/film.bin)\n`);
  const { status, output } = cli("document", "create", "-f", `${HOME}/film.md`, "-p", "film", "--name", "Film");
  assert.equal(status, 0, output);
  const { document } = await visitor.request("Resource", id("/film"));
  const answer = await fetch(`${SITE}/ipfs/${document.content[0].block.link.slice("ipfs://".length)}`);
  assert.ok(content.equals(Buffer.from(await answer.arrayBuffer())));
});
