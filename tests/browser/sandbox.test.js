// What a member uploads is shown, and runs no script in the site's origin.

import assert from "node:assert/strict";
import { test } from "node:test";
import { start } from "./site.js";

const { http, browser, scrim, write } = await start();
const script = "<script>localStorage.setItem('ran', 'yes')</script>";
const uploads = {
  "text/html": `<!DOCTYPE html><html><body><p id="shown">A page</p>${script}</body></html>`,
  "image/svg+xml": `<svg xmlns="http://www.w3.org/2000/svg"><text id="shown" y="20">A drawing</text>${script}</svg>`,
};
scrim("key", "new", "author");
const [{ token }] = scrim("token", "--key", "author");

/**
 * Opens a URL, and says whether its script left a mark in the origin's storage, and which origin it had.
 * @param {string} url
 * @param {"as served" | "without its policy"} how
 */
async function visit(url, how) {
  const page = await browser.newPage();
  if (how === "without its policy") {
    const served = await fetch(url);
    const answer = { contentType: served.headers.get("content-type") ?? "", body: await served.text() };
    await page.route(url, (route) => route.fulfill(answer));
  }
  await page.goto(url);
  assert.equal(await page.locator("#shown").count(), 1);
  const origin = await page.evaluate(() => self.origin);
  const { origins } = await page.context().storageState();
  await page.close();
  return { origin, ran: origins.some(({ localStorage }) => localStorage.length > 0) };
}

for (const [type, body] of Object.entries(uploads)) {
  test(`an upload of ${type} runs no script in the site's origin`, async () => {
    const upload = await fetch(`${http}/files`, { method: "POST", body, headers: { authorization: `Bearer ${token}` } });
    const { cid } = await upload.json();
    scrim("publish", write("page.md", `![upload](ipfs://${cid})\n`), "--key", "author", "--path", `/${cid}`, "--yes");
    const url = `${http}/ipfs/${cid}`;
    assert.equal((await fetch(url)).headers.get("content-type")?.split(";")[0], type);
    assert.deepEqual(await visit(url, "as served"), { origin: "null", ran: false });
    assert.deepEqual(await visit(url, "without its policy"), { origin: http, ran: true });
  });
}
