// The pages, as a visitor and a member use them.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { archive } from "./blobs.js";
import { fill, paragraph } from "./observatory.js";
import { start } from "./site.js";

const site = await start();
const { http, browser, scrim, write } = site;
const { staff, visitor, upload, secret } = await fill(site);

/** @typedef {import("playwright-core").Page} Page */
const title = (/** @type {Page} */ page) => page.getByRole("heading", { level: 1 }).innerText();
/** @type {(page: Page, name: string, fullPage?: boolean) => Promise<Buffer>} */
const shoot = (page, name, fullPage = true) =>
  page.screenshot({ path: fileURLToPath(new URL(`screenshots/${name}.png`, import.meta.url)), fullPage });

async function signIn(host = "127.0.0.1") {
  const context = await browser.newContext();
  const page = await context.newPage();
  const [{ link }] = scrim("token", "--key", "staff", "--link", http);
  await page.goto(link.replace("127.0.0.1", host));
  await page.getByRole("button", { name: "Sign in" }).click();
  await page.getByRole("button", { name: "Sign out" }).waitFor();
  return { page, link };
}

test("a visitor with no JavaScript reads a page, follows its links and searches", async () => {
  const page = await browser.newPage({ javaScriptEnabled: false });
  /** @type {string[]} */
  const strays = [];
  page.on("response", (response) => (response.ok() && response.url().startsWith(http)) || strays.push(response.url()));
  page.on("requestfailed", (request) => request.failure()?.errorText === "net::ERR_ABORTED" || strays.push(request.url()));
  await page.goto(http);
  assert.equal(await title(page), "Hilltop Observatory");
  await page.getByRole("link", { name: "Following the winter comet" }).click();
  await page.getByRole("navigation", { name: "On this page" }).getByRole("link", { name: "See it yourself" }).click();
  assert.match(await page.locator(":target").innerText(), /^See it yourself\s+The dome opens/);
  assert.equal(await page.getByRole("columnheader").count(), 3);
  assert.equal(await page.locator("math mfrac").count(), 3);
  await page.getByRole("link", { name: "an open night" }).click();
  assert.equal(await title(page), "Visit");
  await page.getByRole("searchbox").fill("dawn");
  await page.keyboard.press("Enter");
  await page.getByRole("link", { name: "A comment on Following the winter comet" }).click();
  assert.match(await page.locator(":target").innerText(), /Night staff[^]*only before dawn/);
  assert.deepEqual(strays, []);
  await page.close();
});

test("a keyboard skips to the content first, and every link, field and image has a name", async () => {
  const page = await browser.newPage();
  await page.goto(`${http}/notes/comet`);
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await page.keyboard.press("Tab");
  assert.equal(await page.locator("main :focus").innerText(), "Hilltop Observatory");
  assert.doesNotMatch(await page.locator("body").ariaSnapshot(), /- (link|button|searchbox|img):?$/m);
  await page.close();
});

test("the feed and the sitemap are XML", async () => {
  const page = await browser.newPage();
  for (const [path, element] of [["/feed.xml", "entry"], ["/sitemap.xml", "url"]]) {
    const xml = await (await fetch(http + path)).text();
    const count = (/** @type {string[]} */ [xml, element]) =>
      ["parsererror", element].map((name) => new DOMParser().parseFromString(xml, "text/xml").getElementsByTagName(name).length);
    assert.deepEqual(await page.evaluate(count, [xml, element]), [0, 6]);
  }
  await page.close();
});

test("pages fit a phone and a desktop, light and dark", async () => {
  for (const [device, width, height] of /** @type {const} */ ([["phone", 375, 760], ["desktop", 1280, 1000]])) {
    for (const colorScheme of /** @type {const} */ (["light", "dark"])) {
      const page = await browser.newPage({ viewport: { width, height }, colorScheme });
      for (const [name, path] of [["front", "/"], ["search", "/search?q=the"], ["page", "/notes/comet"]]) {
        await page.goto(http + path);
        assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, `${name} on a ${device}`);
        await shoot(page, `${name}-${device}-${colorScheme}`);
      }
      if (device === "desktop" && colorScheme === "light") {
        await shoot(page, "pages", false);
        await page.emulateMedia({ media: "print" });
        assert.equal(await page.getByRole("searchbox").isVisible(), false);
        await shoot(page, "page-print");
      }
      await page.close();
    }
  }
});

test("a member signs in once, reads a private page with its image, and signs out", async () => {
  const { page, link } = await signIn();
  assert.equal(await page.evaluate(() => document.cookie), "");
  await page.getByRole("link", { name: "Budget for the new dome" }).first().click();
  assert.match(await page.getByLabel("Who can read this").innerText(), /This page is private[^]*Night staff/);
  await page.getByAltText("The design").evaluate((/** @type {HTMLImageElement} */ image) => image.decode());
  await shoot(page, "private");

  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByRole("link", { name: "Sign in" }).waitFor();
  await page.goBack();
  assert.equal(await title(page), "There is no page here");
  assert.equal((await page.goto(secret))?.status(), 404);
  await page.goto(link);
  await shoot(page, "sign-in");
  await page.getByRole("button", { name: "Sign in" }).click();
  await page.getByText("has been used").waitFor();
  await page.context().close();
});

/** @param {string} host */
async function keepsTheCookieToItself(host) {
  const { page } = await signIn(host);
  const origin = http.replace("127.0.0.1", host);
  const image = secret.replace(http, origin);
  const budget = `${origin}/budget`;
  const bait = `<!DOCTYPE html><html><body><img src="${image}"><iframe src="${budget}"></iframe><a href="${budget}">Open</a></body></html>`;
  const uploaded = await upload(bait);
  staff.publish(`/bait-${host}`, { name: "Bait" }, [{ type: "File", link: uploaded }]);
  scrim("import", write("site.car", archive()));
  // To a browser, another port is the same site, so it sends the cookie.
  const neighbour = createServer((_, response) => response.setHeader("content-type", "text/html").end(bait)).listen(0, "127.0.0.1");
  await once(neighbour, "listening");
  neighbour.unref();
  const { port } = /** @type {import("node:net").AddressInfo} */ (neighbour.address());

  assert.equal((await page.goto(image))?.status(), 200);
  for (const url of [uploaded.replace("ipfs://", `${origin}/ipfs/`), `http://${host}:${port}/`]) {
    await page.goto(url);
    assert.equal(await page.locator("img").evaluate((/** @type {HTMLImageElement} */ shown) => shown.naturalWidth), 0);
    assert.doesNotMatch(await page.frames()[1].content(), /Not yet agreed/);
  }
  const read = (/** @type {string} */ url) => fetch(url, { credentials: "include" }).then((answer) => answer.text(), () => "refused");
  assert.deepEqual([await page.evaluate(read, budget), await page.evaluate(read, image)], ["refused", "refused"]);
  await page.getByRole("link", { name: "Open" }).click();
  await page.getByText("Not yet agreed.").waitFor();
  await page.context().close();
}

test("the cookie gives nothing to another origin or to an uploaded file, and a link still opens the page", () =>
  keepsTheCookieToItself("127.0.0.1"));

test("nor does it over plain HTTP, where a browser does not say who asks", () => keepsTheCookieToItself("site.test"));

test("on a phone a wide table keeps readable columns, Arabic starts at the right, and a tall comment is cut", async () => {
  const cells = ["An_identifier_that_cannot_break_anywhere", "A sentence of many short words, to be read in a few lines."];
  const table = { type: "Table", children: [
    ...cells.map((_, n) => ({ type: "TableColumn", id: `c${n}` })),
    { type: "TableRow", children: cells.map((text, n) => ({ text, columnId: `c${n}` })) },
  ] };
  const lists = ["one", "واحد"].map((text) => ({ childrenType: "Unordered", children: [{ text }] }));
  visitor.comment(staff.publish("/awkward", { name: "Awkward" }, [table, ...lists]), [{ text: "up\n".repeat(2000) }]);
  scrim("import", write("site.car", archive()));

  const page = await browser.newPage({ viewport: { width: 375, height: 760 } });
  await page.goto(`${http}/awkward`);
  assert.ok(await page.getByText(cells[1]).evaluate((cell) => cell.clientWidth >= 140));
  const sides = await page.locator(".prose ul").evaluateAll((all) => all.map((list) => getComputedStyle(list).direction));
  assert.deepEqual(sides, ["ltr", "rtl"]);
  const { width, height } = await page.evaluate(() => ({ width: document.body.scrollWidth, height: document.body.scrollHeight }));
  assert.ok(width === 375 && height < 3000, `${width} by ${height}`);
  await page.close();
});

test("hostile text runs nothing, even without the page's policy", async () => {
  const run = "window.ran=1";
  const text = `"'></title></pre><script>${run}</script><img src=x onerror=${run}>`;
  const links = [`javascript:${run}`, ` jAvA\tscript:${run}`, `\u0001javascript:${run}`, `data:text/html,<script>${run}</script>`];
  const types = ["Paragraph", "Heading", "Code", "Math", "Image", "Video", "File", "Button", "Embed", "WebEmbed", text];
  const blocks = links.flatMap((link) => types.map((type) => (
    { ...paragraph(text, ["Link", "script", { link }], ["TextColor", "img", { value: text }]), type, link, name: text, language: text }
  )));
  visitor.comment(staff.publish("/hostile", { name: text, summary: text, icon: links[0], displayAuthor: text }, blocks), blocks);
  scrim("import", write("site.car", archive()));

  const page = await browser.newPage({ bypassCSP: true });
  const ran = () => page.evaluate(() => "ran" in window);
  await page.setContent(text);
  assert.equal(await ran(), true);
  for (const path of [`/search?q=${encodeURIComponent(text)}`, "/hostile"]) {
    await page.goto(http + path);
    assert.equal(await ran(), false);
    assert.equal(await page.locator("script, [onerror], [style]").count(), 0);
    const origins = await page.locator("a[href]").evaluateAll((all) => all.map((link) => /** @type {HTMLAnchorElement} */ (link).origin));
    assert.deepEqual(new Set(origins), new Set([http]));
  }
  assert.equal(await title(page), text);
  assert.equal(await page.locator(".comment").count(), 1);
  await page.close();
});
