// A real node on a scratch folder, and a real browser.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { chromium } from "playwright-core";

const binary = process.env.SCRIM ?? "scrim";

/** Starts a node and a browser, which both end after the file's tests. */
export async function start() {
  const cwd = mkdtempSync(join(tmpdir(), "scrim-browser-"));
  const common = ["--data-dir", "data", "--json"];
  const ports = ["--listen", "/ip4/127.0.0.1/tcp/0", "--http", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
  const serve = spawn(binary, [...common, "serve", ...ports], { cwd, stdio: ["ignore", "pipe", "inherit"] });
  process.on("exit", () => {
    serve.kill("SIGKILL");
    rmSync(cwd, { recursive: true, force: true });
  });
  const [line] = await once(createInterface(serve.stdout), "line");
  /** @type {{ http: string, admin: string, inspector: string, peer_id: string }} */
  const ready = JSON.parse(line);
  const quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"];
  // Loopback counts as TLS to a browser, and under this name it does not.
  const plain = ["--no-proxy-server", "--host-resolver-rules=MAP site.test 127.0.0.1"];
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args: [...quiet, ...plain, "--disable-sync"] });
  after(async () => {
    await browser.close();
    serve.kill();
  });
  return {
    ...ready,
    browser,
    /**
     * Runs a command, and returns its lines.
     * @param {string[]} args
     * @returns {Record<string, string>[]}
     */
    scrim(...args) {
      const output = execFileSync(binary, [...common, ...args], { cwd, encoding: "utf8", stdio: "pipe" });
      return output.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
    },
    /**
     * Writes a file where commands run.
     * @param {string} name
     * @param {string | Buffer} content
     */
    write(name, content) {
      writeFileSync(join(cwd, name), content);
      return name;
    },
  };
}
