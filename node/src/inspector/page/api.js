// The node's answers, and the one way to ask for them.

/**
 * @typedef {{ id: string, state: string }} Mask
 * @typedef {{ blob: string } | { capability: { space: string, delegate: string } }} Need
 * @typedef {object} BlobInfo
 * @property {string} cid
 * @property {string | null} type
 * @property {"indexed" | "waiting" | "invalid" | "missing"} status
 * @property {boolean} public
 * @property {string[]} spaces
 * @property {Mask[]} masks
 * @property {number | null} size
 * @property {"open" | "masked" | "hidden"} access What the chosen subject gets.
 * @property {string} [signer]
 * @property {string} [resource]
 * @property {Need[]} [waits_for]
 * @property {string} [problem]
 */

/**
 * @typedef {{ resource: string, title: string, private: boolean, deleted: boolean, ref: BlobInfo }} DocumentInfo
 * @typedef {{ target: string, state: string }} Target
 * @typedef {{ id: string, slug: string, reason: string, status: string, masking: number, targets: Target[] }} MaskRequest
 * @typedef {{ subject: string, through: string }} Reader
 * @typedef {{ cid: string, type: string, link: string | null }} Step
 * @typedef {{ from: string, to: string, type: string }} Link
 * @typedef {{ peer_id: string, peers: string[], homes: string[], blobs: number }} Overview
 */

/**
 * @typedef {object} Member An owner, a site, or a grant.
 * @property {string} space
 * @property {string} subject
 * @property {string} role
 * @property {string} [cid]
 * @property {string} [issuer]
 * @property {string} [path]
 * @property {string} [label]
 * @property {string[]} [revocations]
 */

/**
 * @typedef {object} VisibilityRecord
 * @property {string | null} audience
 * @property {string} resource
 * @property {string} standing
 * @property {boolean} set_aside
 * @property {boolean} live
 * @property {Step[]} chain
 */

/**
 * @typedef {object} Why
 * @property {BlobInfo} blob
 * @property {boolean} allowed
 * @property {string} reason
 * @property {VisibilityRecord[]} records The first is the one that the reason speaks of.
 * @property {string[]} grants
 * @property {Reader[]} readers
 * @property {BlobInfo[]} nodes
 * @property {Link[]} links
 * @property {boolean} partial
 */

/**
 * @template T
 * @typedef {{ items: T[], next: number | null }} Page
 */

/**
 * @typedef {object} Answers
 * @property {Overview} overview
 * @property {Page<DocumentInfo>} documents
 * @property {Page<BlobInfo>} blobs
 * @property {Page<MaskRequest>} masks
 * @property {Page<Member>} members
 * @property {Why} why
 */

/** Moves the token from the address bar, where it would be seen and copied, into this tab's own storage. */
export function keepToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    sessionStorage.setItem("token", token);
    history.replaceState(null, "", "/");
  }
}

/**
 * @template {keyof Answers} Route
 * @param {Route} route
 * @param {Record<string, string>} params
 * @returns {Promise<Answers[Route]>}
 */
export async function ask(route, params) {
  const headers = { authorization: `Bearer ${sessionStorage.getItem("token") ?? ""}` };
  const response = await fetch(`/api/${route}?${new URLSearchParams(params)}`, { headers });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
