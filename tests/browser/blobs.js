// Signs blobs as the network's apps do, for the blocks that Markdown cannot write.

import { createHash, createPrivateKey, createPublicKey, sign } from "node:crypto";

/** @typedef {{ type?: string, id?: string, text?: string, children?: Block[], [key: string]: unknown }} Block */

class Cid {
  /** @param {Buffer} data */
  constructor(data) {
    this.bytes = Buffer.concat([Buffer.of(1, 0x71, 0x12, 32), createHash("sha256").update(data).digest()]);
  }
}

/** @type {(major: number, count: number) => Buffer} */
function head(major, count) {
  if (count < 24) return Buffer.of((major << 5) | count);
  const form = [2 ** 8, 2 ** 16, 2 ** 32, Infinity].findIndex((limit) => count < limit);
  const digits = Buffer.from(count.toString(16).padStart(2 << form, "0"), "hex");
  return Buffer.concat([Buffer.of((major << 5) | (24 + form)), digits]);
}

/** @type {(value: unknown) => Buffer} */
function cbor(value) {
  if (typeof value === "boolean") return Buffer.of(value ? 0xf5 : 0xf4);
  if (typeof value === "number") return head(0, value);
  if (typeof value === "string") return Buffer.concat([head(3, Buffer.byteLength(value)), Buffer.from(value)]);
  if (Buffer.isBuffer(value)) return Buffer.concat([head(2, value.length), value]);
  if (value instanceof Cid) return Buffer.concat([head(6, 42), cbor(Buffer.concat([Buffer.of(0), value.bytes]))]);
  if (Array.isArray(value)) return Buffer.concat([head(4, value.length), ...value.map(cbor)]);
  const fields = Object.entries(value ?? {}).filter(([, field]) => field !== undefined);
  const entries = fields.map((entry) => Buffer.concat(entry.map(cbor))).sort(Buffer.compare);
  return Buffer.concat([head(5, entries.length), ...entries]);
}

/** @type {(section: Buffer) => Buffer} */
function framed(section) {
  const length = [];
  for (let rest = section.length; rest > 0; rest >>= 7) length.push((rest & 127) | (rest > 127 ? 128 : 0));
  return Buffer.concat([Buffer.from(length), section]);
}

/** @type {(parent: string, blocks: Block[]) => object[]} */
function ops(parent, blocks) {
  const named = blocks.map((block, position) => ({ type: "Paragraph", id: `${parent}b${position}`, ...block }));
  const move = { type: "MoveBlocks", parent: parent || undefined, blocks: named.map(({ id }) => id) };
  const writes = named.flatMap(({ children, ...block }) => [{ type: "ReplaceBlock", block }, ...ops(block.id, children ?? [])]);
  return blocks.length ? [move, ...writes] : [];
}

let time = Date.UTC(2026, 2, 3, 9);
const sections = [framed(cbor({ roots: [], version: 1 }))];

/** All that has been signed, as a CAR. */
export const archive = () => Buffer.concat(sections);

/**
 * An account with a profile, and the key that its name always gives.
 * @param {string} name
 */
export function author(name) {
  const seed = createHash("sha256").update(name).digest();
  const pkcs8 = Buffer.concat([Buffer.from("302e020100300506032b657004220420", "hex"), seed]);
  const key = createPrivateKey({ key: pkcs8, format: "der", type: "pkcs8" });
  const signer = Buffer.concat([Buffer.of(0xed, 1), createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32)]);
  let account = "";
  for (let rest = BigInt(`0x${signer.toString("hex")}`); rest > 0; rest /= 58n) {
    account = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"[Number(rest % 58n)] + account;
  }
  account = `z${account}`;

  /** @param {object} fields */
  function blob(fields) {
    const unsigned = { signer, ts: (time += 5 * 3_600_000), ...fields, sig: Buffer.alloc(64) };
    const data = cbor({ ...unsigned, sig: sign(null, cbor(unsigned), key) });
    const cid = new Cid(data);
    sections.push(framed(Buffer.concat([cid.bytes, data])));
    return cid;
  }
  blob({ type: "Profile", name });

  return {
    account,
    keyFile: JSON.stringify({ publicKey: account, keyB64: seed.toString("base64url") }),
    /**
     * Publishes a document, and returns what a comment says of it.
     * @param {string} path
     * @param {Record<string, string>} attributes
     * @param {Block[]} blocks
     */
    publish(path, attributes, blocks) {
      const about = { type: "SetAttributes", attrs: Object.entries(attributes).map(([key, value]) => ({ key: [key], value })) };
      const genesis = blob({ type: "Change", ...(path ? { body: { ops: [about] } } : { ts: 0 }) });
      const body = { ops: [about, ...ops("", blocks)] };
      const change = blob({ type: "Change", genesis, deps: [genesis], depth: 1, body });
      blob({ type: "Ref", path: path || undefined, genesisBlob: genesis, heads: [change], generation: 1 });
      return { space: signer, path: path || undefined, version: [change] };
    },
    /**
     * @param {object} target
     * @param {Block[]} blocks
     * @param {Cid} [threadRoot]
     */
    comment(target, blocks, threadRoot) {
      const body = blocks.map((block, position) => ({ type: "Paragraph", id: `c${position}`, ...block }));
      return blob({ type: "Comment", ...target, threadRoot, body });
    },
  };
}
