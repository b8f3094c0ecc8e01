// The inspector, as an operator uses it.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { start } from "./site.js";

const { admin, inspector, peer_id, browser, scrim, write } = await start();
const MARKUP = "<img src=x onerror=alert(1)>";
const [{ account }] = scrim("key", "new", "observatory");

/**
 * @param {string} path
 * @param {string} title
 * @param {string} text
 * @param {string[]} flags
 */
function publish(path, title, text, ...flags) {
  const file = write("page.md", `---\nname: ${JSON.stringify(title)}\n---\n${text}\n`);
  scrim("publish", file, "--key", "observatory", "--path", path, ...flags);
}

/** @type {(name: string, size: number) => string} */
const image = (name, size) =>
  `![${name}](${write(name, createHash("shake256", { outputLength: size }).update(name).digest())})`;
/** @type {(size: number) => string} */
const blobOfSize = (size) => scrim("blobs").find((blob) => Number(blob.size) === size)?.cid ?? "";

const [logo, survey, plate] = [image("logo.png", 4001), image("survey.png", 2 * 262_144 + 5002), image("plate.png", 6003)];
publish("/", "Hilltop Observatory", `Open on clear nights.\n\n${logo}`);
publish("/visit", "Visiting hours", "Fridays, from dusk.");
publish("/visit/directions", "How to find us", "Follow the ridge road.");
publish("/survey", "Comet survey, first results", `A draft.\n\n${plate}`, "--private");
publish("/survey", "Comet survey, first results", `A draft.\n\n${plate}\n\n${survey}\n\n${logo}`, "--private");
publish("/budget", "Budget for the new dome", "Not yet agreed.", "--private");
scrim("mask", "new", "plate-rights", "--reason", "The plate's rights are disputed");
scrim("mask", "set", "plate-rights", "pending", blobOfSize(6003));

/**
 * Opens the inspector, does some work there, and checks that the page kept to itself and met no error.
 * @param {(page: import("playwright-core").Page) => Promise<void>} work
 * @param {"light" | "dark"} colorScheme
 */
async function inspect(work, colorScheme = "light") {
  const page = await browser.newPage({ viewport: { width: 1440, height: 860 }, colorScheme });
  /** @type {string[]} */
  const faults = [];
  page.on("request", (request) => request.url().startsWith(`${admin}/`) || faults.push(request.url()));
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  await page.goto(inspector);
  await work(page);
  assert.deepEqual(faults, []);
  await page.close();
}

/** @type {(page: import("playwright-core").Page, name: string) => Promise<unknown>} */
const screenshot = (page, name) =>
  page.screenshot({ path: fileURLToPath(new URL(`screenshots/${name}.png`, import.meta.url)) });
/** @type {(page: import("playwright-core").Page, text: string | RegExp) => Promise<void>} */
const verdict = (page, text) => page.locator("#verdict h2", { hasText: text }).waitFor();

test("view as changes the verdict, and the chain of why is lit", () =>
  inspect(async (page) => {
    const survey = page.locator(".row", { hasText: "Comet survey" });
    await survey.getByText("does not see it").click();
    await verdict(page, "The public may not read this Ref");
    const leaf = blobOfSize(5002);
    await page.locator(`.node[data-cid="${leaf}"]`).click();
    await verdict(page, "The public may not read this block");
    const open = await page.locator(".node:not(.denied)").count();
    assert.equal(await page.locator(".node.private:not(.denied)").count(), 0);
    await screenshot(page, "public");

    await page.locator("#kind").selectOption("account");
    await verdict(page, /^z6Mk.* may read this block/);
    await survey.getByText("may read").waitFor();
    assert.equal(await page.locator("#who").inputValue(), account);
    assert.ok((await page.locator(".node:not(.denied)").count()) > open);
    const lit = await page.locator(".node.lit").evaluateAll((nodes) => nodes.map((node) => node.dataset.cid));
    const [{ path }] = scrim("why", leaf, "--as", account);
    assert.deepEqual(lit.sort(), [...path].sort());
    assert.equal(await page.locator(".edge.lit").count(), path.length - 1);
    const colours = new Set();
    for (const tone of ["public", "private", "masked"]) {
      colours.add(await page.locator(`.node.${tone} .box`).first().evaluate((box) => getComputedStyle(box).stroke));
    }
    assert.equal(colours.size, 3);
    await screenshot(page, "inspector");

    await page.locator("#kind").selectOption("peer");
    await page.locator("#who").fill(peer_id);
    await page.locator("#who").press("Enter");
    await verdict(page, /^12D3.* may not read this block/);
  }));

test("masks and waiting blobs are listed, and lead to their reasons", () =>
  inspect(async (page) => {
    scrim("import", fileURLToPath(new URL("../vectors/js-client.car", import.meta.url)));
    await page.getByRole("button", { name: "Masks" }).click();
    await page.locator(".row", { hasText: "The plate's rights are disputed" }).locator(".link").click();
    await page.locator("#details", { hasText: "(pending)" }).waitFor();
    await screenshot(page, "masks");
    await page.getByRole("button", { name: "Waiting", exact: true }).click();
    await page.locator(".row", { hasText: "needs a capability" }).click();
    await page.locator("#verdict", { hasText: "it waits for a capability" }).waitFor();
    await screenshot(page, "waiting");
    await page.getByRole("button", { name: "Blobs", exact: true }).click();
    await page.locator(".row", { hasText: "Change" }).first().waitFor();
    assert.equal(await page.locator(".row").count(), scrim("blobs").length);
  }, "dark"));

test("what users write stays text", () => {
  publish("/markup", MARKUP, "Text.");
  scrim("mask", "new", "<b>slug</b>", "--reason", MARKUP);
  return inspect(async (page) => {
    await page.locator(".row b", { hasText: MARKUP }).waitFor();
    assert.equal(await page.locator("#list img").count(), 0);
    await page.getByRole("button", { name: "Masks" }).click();
    await page.locator(".row", { hasText: "<b>slug</b>" }).getByText(MARKUP).waitFor();
    assert.equal(await page.locator("#list img").count(), 0);
  });
});

test("the token leaves the address bar, and the page shows nothing without it", async () => {
  await inspect(async (page) => {
    await page.reload();
    await page.getByText("Visiting hours").waitFor();
    assert.equal(page.url(), `${admin}/`);
  });
  const page = await browser.newPage();
  await page.goto(admin);
  await page.getByRole("alert").getByText("the URL that `scrim serve` printed").waitFor();
  assert.equal(await page.locator(".row").count(), 0);
});

test("a blob's readers and a space's members are listed", () =>
  inspect(async (page) => {
    scrim("key", "new", "volunteer");
    scrim("grant", "volunteer", "--key", "observatory", "--path", "/budget", "--label", MARKUP);
    await page.locator(".row", { hasText: "Budget" }).click();
    await page.locator(".reader", { hasText: "through the grant" }).waitFor();
    assert.equal(await page.locator(".reader").count(), 2);
    scrim("revoke", "volunteer", "--key", "observatory");
    await page.getByRole("button", { name: "Members" }).click();
    await page.locator(".row", { hasText: "writer, revoked" }).getByText(MARKUP).waitFor();
  }));
