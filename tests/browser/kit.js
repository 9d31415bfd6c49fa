// The real binary and a headless Chromium. A test fails on any console error or CSP violation.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import { createRequire } from "node:module";
import os from "node:os";
import path from "node:path";
import { after, before, test } from "node:test";
import jsQR from "jsqr";
import { chromium } from "playwright-core";
import { PNG } from "pngjs";

export const PASSWORD = "a long walk to the gate";
export const ADA = "ada@example.com";
export const resolve = createRequire(import.meta.url).resolve;
const AXE = fs.readFileSync(resolve("axe-core/axe.min.js"), "utf8");
const LENIENT = { rate_limit: { per_minute: 100000 }, ip_blocking: { enabled: false } };

function findChromium() {
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const paths = process.env.PATH.split(":").flatMap((folder) =>
    names.map((name) => path.join(folder, name)),
  );
  const found = process.env.CHROMIUM ?? paths.find((it) => fs.existsSync(it));
  assert.ok(found, "Chromium is missing; scripts/test installs it");
  return found;
}

export class Site {
  tenants = 0;

  async start(flags = []) {
    this.folder = fs.mkdtempSync(path.join(os.tmpdir(), "gatebook-"));
    fs.chmodSync(this.folder, 0o755);
    const program =
      process.env.GATEBOOK_BIN ??
      path.join(process.env.CARGO_TARGET_DIR ?? "target", "debug/gatebook");
    const all = [
      "dev",
      "--dir",
      path.join(this.folder, "data"),
      "--listen",
      "127.0.0.1:0",
      ...flags,
    ];
    this.process = spawn(program, all, {
      env: { PATH: process.env.PATH, GATEBOOK_LOG: "warn" },
      stdio: ["ignore", "pipe", "inherit"],
    });
    let output = "";
    await new Promise((ready, failed) => {
      this.process.stdout.on(
        "data",
        (data) => (output += data).includes("Ctrl-C stops") && ready(),
      );
      this.process
        .on("error", failed)
        .on("exit", () => failed(new Error(`gatebook dev ended: ${output}`)));
    });
    this.link = output.match(/http\S+_enter\S+/)[0];
    this.url = new URL(this.link).origin;
    const lines = fs
      .readFileSync(path.join(this.folder, "data/dev.env"), "utf8")
      .trim()
      .split("\n");
    this.env = Object.fromEntries(lines.map((line) => line.split(/=(.*)/, 2)));
    const quiet = [
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
    ];
    this.browser = await chromium.launch({ executablePath: findChromium(), args: quiet });
  }

  async stop() {
    await this.browser?.close();
    if (this.process.kill()) await once(this.process, "exit");
    fs.rmSync(this.folder, { recursive: true, force: true });
  }

  /** With the operator's key, unless other headers are given. */
  async api(method, route, body, headers = { "x-api-key": this.env.GATEBOOK_OPERATOR_KEY }) {
    const request = {
      method,
      headers: { "content-type": "application/json", ...headers },
      body: JSON.stringify(body),
    };
    const answer = await fetch(`${this.env.GATEBOOK_URL}/v1/tenants${route}`, request);
    return { status: answer.status, ...(await answer.json().catch(() => ({}))) };
  }

  async tenant(config = {}, name = `t${++this.tenants}`) {
    assert.equal(
      (await this.api("POST", "", { name, config: { ...LENIENT, ...config } })).status,
      201,
    );
    const api = (method, route, ...rest) => this.api(method, `/${name}/${route}`, ...rest);
    return {
      name,
      api,
      page: (page) => `${this.url}/t/${name}/${page}`,
      console: (page = "") => `${this.url}/console/${name}${page}`,
    };
  }

  /** The code in the latest mail, once there are this many. */
  async mailedCode(address, count = 1) {
    const folder = path.join(this.folder, "data/mail");
    for (let tries = 0; tries < 200; tries++) {
      const files = fs.existsSync(folder)
        ? fs.readdirSync(folder).map((name) => path.join(folder, name))
        : [];
      const mails = files
        .sort((a, b) => fs.statSync(a).mtimeMs - fs.statSync(b).mtimeMs)
        .map((it) => fs.readFileSync(it, "utf8"));
      const codes = mails
        .filter((it) => it.includes(`To: ${address}`))
        .flatMap(
          (it) =>
            it
              .split(/\r?\n\r?\n/)
              .slice(1)
              .join("\n")
              .match(/\b\d{6,8}\b/) ?? [],
        );
      if (codes.length >= count) return codes.at(-1);
      await new Promise((done) => setTimeout(done, 100));
    }
    assert.fail("no mail came");
  }

  async visitor(options = {}) {
    const context = await this.browser.newContext({
      permissions: ["clipboard-read", "clipboard-write"],
      ...options,
    });
    const page = await context.newPage();
    page.setDefaultTimeout(Number(process.env.PATIENCE ?? 30000));
    page.complaints = [];
    page.on(
      "console",
      (message) => message.type() === "error" && page.complaints.push(message.text()),
    );
    page.on("pageerror", (error) => page.complaints.push(error.message));
    page.on(
      "dialog",
      (dialog) => (
        dialog.type() === "confirm" || page.complaints.push("a dialog opened"),
        dialog.accept()
      ),
    );
    await context.route(
      (url) => !["localhost", "127.0.0.1"].includes(url.hostname),
      (route) => {
        page.complaints.push(`an outside request: ${route.request().url()}`);
        return route.abort();
      },
    );
    return page;
  }
}

/** Starts a site for one file's tests. Each test gets a browser of its own. */
export function suite(setUp = async () => {}) {
  const site = new Site();
  before(async () => {
    await site.start();
    await setUp(site);
  });
  after(() => site.stop());
  const scenario = (name, run) =>
    test(name, async () => {
      const page = await site.visitor();
      await run(page);
      assert.deepEqual(page.complaints, []);
      await page.context().close();
    });
  return { site, scenario };
}

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
export const fill = (page, label, text) =>
  page.getByLabel(label, { exact: true }).filter({ visible: true }).fill(text);

/** Waits for a heading, and has axe-core look at the page. */
export async function arrive(page, name) {
  await page.getByRole("heading", { name }).first().waitFor();
  await page.waitForLoadState();
  await page.evaluate(AXE);
  const { violations } = await page.evaluate("axe.run({ preload: false })");
  const serious = violations.filter((it) => ["serious", "critical"].includes(it.impact));
  assert.deepEqual(
    serious.map((it) => `${it.id}: ${it.nodes[0].html}`),
    [],
  );
}

export async function signIn(page, identifier = ADA, secret = PASSWORD, button = "Sign in") {
  await fill(page, "Email or username", identifier);
  await fill(page, "Password", secret);
  await press(page, button);
}

/** As a phone would: from the pixels. */
export async function scanQrCode(page) {
  const image = PNG.sync.read(await page.getByRole("img", { name: "QR code" }).screenshot());
  return new URL(
    jsQR(new Uint8ClampedArray(image.data), image.width, image.height).data,
  ).searchParams.get("secret");
}

/** `steps` ahead of now, since a code works once. */
export function totp(secret, steps = 0) {
  const now = `@${Math.floor(Date.now() / 1000) + 30 * steps}`;
  return execFileSync("oathtool", ["--totp", "--base32", secret, "--now", now]).toString().trim();
}

export function wrongCode(secret) {
  const right = [-1, 0, 1, 2].map((steps) => totp(secret, steps));
  return ["000000", "111111", "222222", "333333", "444444"].find((code) => !right.includes(code));
}

/** A user with an authenticator app, made through the API. */
export async function enrolled(tenant, identifier = ADA) {
  const { user, session } = await tenant.api("POST", "register", { identifier, secret: PASSWORD });
  const own = { authorization: `Bearer ${session.token}` };
  const { secret } = await tenant.api("POST", "me/totp", {}, own);
  const { backup_codes } = await tenant.api("POST", "me/totp/confirm", { code: totp(secret) }, own);
  return { id: user.id, token: session.token, secret, backupCodes: backup_codes };
}

/** Another site, on loopback. It ends with the process. */
export async function serve(answer) {
  const server = http.createServer((request, response) => {
    const [type, body] = answer(request);
    response.writeHead(200, { "content-type": type }).end(body);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

export async function addVirtualAuthenticator(page) {
  const devTools = await page.context().newCDPSession(page);
  await devTools.send("WebAuthn.enable");
  const options = {
    protocol: "ctap2",
    transport: "internal",
    hasResidentKey: true,
    hasUserVerification: true,
    isUserVerified: true,
  };
  await devTools.send("WebAuthn.addVirtualAuthenticator", { options });
}
