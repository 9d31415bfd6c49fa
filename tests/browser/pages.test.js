import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import {
  ADA,
  PASSWORD,
  addVirtualAuthenticator,
  arrive,
  enrolled,
  fill,
  press,
  resolve,
  scanQrCode,
  serve,
  signIn,
  suite,
  totp,
  wrongCode,
} from "./kit.js";

const { site, scenario } = suite();
const focusedName = (page) => page.evaluate(() => document.activeElement.name);

async function withAda(config) {
  const tenant = await site.tenant(config);
  await tenant.api("POST", "users", { identifier: ADA, secret: PASSWORD });
  return tenant;
}

scenario("register, enrol by the QR code, and pass the backup-code gate", async (page) => {
  const tenant = await site.tenant({ web: { name: "Example Shop", colour: "#ffd400" } });
  await page.goto(tenant.page("register"));
  await arrive(page, "Create an account");
  await signIn(page, ADA, "too short", "Create account");
  await page.getByText("at least 15 characters.").and(page.getByRole("alert")).waitFor();
  await signIn(page, ADA, PASSWORD, "Create account");
  await arrive(page, "Your account");
  assert.equal(await page.title(), "Your account · Example Shop");

  await press(page, "Set up app");
  await arrive(page, "Set up an authenticator app");
  const secret = await scanQrCode(page);
  assert.equal(await page.locator(".key").innerText(), secret);
  await page.evaluate(() => (window.notReloaded = true));
  await fill(page, "Code from the app", wrongCode(secret));
  await press(page, "Verify");
  await page.getByText("That code is wrong").waitFor();
  assert.deepEqual(
    [await scanQrCode(page), await page.evaluate(() => window.notReloaded)],
    [secret, true],
  );
  await fill(page, "Code from the app", totp(secret));
  await press(page, "Verify");

  await arrive(page, "Save your backup codes");
  const codes = await page.locator(".codes li").allInnerTexts();
  assert.equal(codes.length, 10);
  assert.ok(await page.getByRole("button", { name: "Continue" }).isDisabled());
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    press(page, "Download as .txt"),
  ]);
  assert.equal(fs.readFileSync(await download.path(), "utf8"), `${codes.join("\n")}\n`);
  await press(page, "Copy all");
  await page.getByText("Copied").waitFor();
  assert.equal(await page.evaluate(() => navigator.clipboard.readText()), codes.join("\n"));
  await page.getByLabel("I have saved these backup codes").check();
  await press(page, "Continue");
  await page.getByText("backup codes are ready").waitFor();
  await page.goBack();
  await arrive(page, "Your account");
  assert.ok(!(await page.content()).includes(codes[0]));
  assert.equal(
    await page.evaluate(() => localStorage.length + sessionStorage.length + document.cookie.length),
    0,
  );
});

scenario("a wrong code shows the attempts left, and a backup code signs in", async (page) => {
  const tenant = await site.tenant();
  const ada = await enrolled(tenant);
  await page.goto(tenant.page("login"));
  await arrive(page, "Sign in");
  await signIn(page);
  await arrive(page, "Enter your authenticator code");
  const field = page.getByLabel("Code", { exact: true });
  assert.deepEqual(
    [await field.getAttribute("inputmode"), await field.getAttribute("autocomplete")],
    ["numeric", "one-time-code"],
  );

  await page.keyboard.type(`${wrongCode(ada.secret)}\n`);
  await page.getByText("That code is wrong. 4 attempts left.").waitFor();
  assert.deepEqual([await field.inputValue(), await focusedName(page)], ["", "code"]);

  await press(page, "Use a backup code instead");
  await arrive(page, "Enter a backup code");
  await page.keyboard.type(`${ada.backupCodes[0].toLowerCase()}\n`);
  await page.getByText("9 left").waitFor();
});

scenario(
  "five wrong codes, or an expired flow, return to the start with the reason",
  async (page) => {
    const tenant = await site.tenant({ lockout: { threshold: 50 } });
    const ada = await enrolled(tenant);
    await page.goto(tenant.page("login"));
    await signIn(page);
    for (const says of [
      "4 attempts",
      "3 attempts",
      "2 attempts",
      "1 attempt left",
      "Too many wrong codes",
    ]) {
      await fill(page, "Code", wrongCode(ada.secret));
      await press(page, "Verify");
      await page.getByText(says).waitFor();
    }
    await arrive(page, "Sign in");

    await signIn(page);
    await fill(page, "Code", totp(ada.secret, 1));
    // A flow also expires when its steps are rewritten.
    const steps = [
      { type: "identify", one_of: [{ identification: "email" }] },
      { type: "authenticate", one_of: [{ authentication: "password" }] },
    ];
    await tenant.api("PATCH", "settings", {
      config: { authentication_flow: { login_flows: [{ name: "default", steps }] } },
    });
    await press(page, "Verify");
    await page.getByText("Your login session expired. Please log in again.").waitFor();
    await arrive(page, "Sign in");
  },
);

scenario(
  "a required second factor and a verified address come before the session",
  async (page) => {
    const tenant = await site.tenant({
      mfa: { required: true },
      registration: { verify_email: true },
    });
    await page.goto(tenant.page("register"));
    await signIn(page, "grace@example.com", PASSWORD, "Create account");
    await arrive(page, "Check your email");
    await fill(page, "Code", await site.mailedCode("grace@example.com"));
    await press(page, "Verify");
    await arrive(page, "Set up an authenticator app");
    assert.ok((await page.context().cookies()).every((cookie) => !cookie.name.includes("session")));
    await fill(page, "Code from the app", totp(await scanQrCode(page)));
    await press(page, "Verify");
    await page.getByLabel("I have saved these backup codes").check();
    await press(page, "Continue");
    await arrive(page, "Your account");
  },
);

scenario(
  "recover, sign in by a mailed code, and change the password and the address",
  async (page) => {
    const steps = [
      { type: "identify", one_of: [{ identification: "email" }, { identification: "username" }] },
      {
        type: "authenticate",
        one_of: [{ authentication: "password" }, { authentication: "email_otp" }],
      },
    ];
    const tenant = await withAda({
      authentication_flow: { login_flows: [{ name: "default", steps }] },
    });
    await page.goto(tenant.page("login"));
    await page.getByRole("link", { name: "Forgot your password?" }).click();
    await arrive(page, "Recover your account");
    await page.keyboard.type(`${ADA}\n`);
    await fill(page, "Code", await site.mailedCode(ADA));
    await press(page, "Verify");
    await arrive(page, "Choose a password");
    await page.keyboard.type("a second walk to the gate\n");
    await press(page, "Sign out");

    await fill(page, "Email or username", ADA);
    await press(page, "Email me a code");
    await fill(page, "Code", await site.mailedCode(ADA, 2));
    await press(page, "Verify");
    await press(page, "Change password");
    await arrive(page, "Change your password");
    await fill(page, "Current password", "a second walk to the gate");
    await fill(page, "New password", "a third walk to the gate");
    await press(page, "Change password");
    await page.getByText("Your password has been changed.").waitFor();

    await tenant.api("PATCH", "settings", { config: { session: { reauth_after: 1 } } });
    const demand = page.getByRole("heading", { name: "Confirm it is you" });
    for (;;) {
      await press(page, "Change email");
      await demand.or(page.getByLabel("New email address")).waitFor();
      if (await demand.isVisible()) break;
      await page.goto(tenant.page("account"));
    }
    await arrive(page, "Confirm it is you");
    await tenant.api("PATCH", "settings", { config: { session: { reauth_after: null } } });
    await page.keyboard.type("a third walk to the gate\n");
    await press(page, "Change email");
    await fill(page, "New email address", "countess@example.com");
    await press(page, "Send code");
    await fill(page, "Code", await site.mailedCode("countess@example.com"));
    await press(page, "Verify");
    await page.getByText("Your email address is verified.").waitFor();
  },
);

scenario("a passkey is added, and then signs in with no name", async (page) => {
  const tenant = await withAda();
  await addVirtualAuthenticator(page);
  await page.goto(tenant.page("login"));
  await signIn(page);
  await press(page, "Add a passkey");
  await arrive(page, "Add a passkey");
  await fill(page, "Name", "Work laptop");
  await press(page, "Create passkey");
  await page.getByRole("cell", { name: "Work laptop" }).waitFor();
  await press(page, "Sign out");

  await press(page, "Use a passkey");
  await arrive(page, "Your account");
  assert.equal(
    (
      await tenant.api("GET", "events?type=SessionStarted&order=desc")
    ).events[0].data.methods.join(),
    "passkey",
  );
});

scenario("the built-in captcha solves itself, whether it is foreseen or demanded", async (page) => {
  for (const captcha of [{ mode: "always" }, { force: true }]) {
    const tenant = await withAda({ captcha });
    await page.goto(tenant.page("login"));
    await signIn(page);
    await arrive(page, "Your account");
    assert.equal(
      (await tenant.api("GET", "events?outcome=accepted")).events[0].data.captcha,
      "solved",
    );
  }
});

scenario("the official altcha widget solves our challenge", async (page) => {
  const script = fs.readFileSync(path.join(path.dirname(resolve("altcha")), "altcha.js"));
  let tenant;
  const widget = () =>
    `<altcha-widget auto="onload" challenge="${site.url}/v1/tenants/${tenant.name}/captcha/challenge"></altcha-widget>`;
  const app = await serve(({ url }) =>
    url.endsWith(".js")
      ? ["text/javascript", script]
      : ["text/html", `<form>${widget()}</form><script type="module" src="/altcha.js"></script>`],
  );
  tenant = await withAda({ captcha: { mode: "always" }, web: { origins: [app] } });
  await page.goto(app);
  const token = await (
    await page.waitForFunction(() => document.querySelector("[name=altcha]")?.value)
  ).jsonValue();

  const login = ([url, body]) =>
    fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body }).then(
      (it) => it.status,
    );
  const body = JSON.stringify({ identifier: ADA, secret: PASSWORD, captcha_token: token });
  assert.equal(
    await page.evaluate(login, [`${site.url}/v1/tenants/${tenant.name}/login`, body]),
    200,
  );
});

// It offers what Turnstile's script does, with buttons in place of the puzzle.
const TURNSTILE = `
  window.resets = 0;
  window.scriptNonce = document.currentScript.nonce;
  window.turnstile = {
    render(element, options) {
      const add = (textContent, onclick) => element.append(Object.assign(document.createElement("button"), { type: "button", textContent, onclick }));
      add("Solve", () => options.callback("token for " + options.sitekey + " " + options.action));
      add("Expire", () => options["expired-callback"]());
      return "widget";
    },
    reset: () => window.resets++,
  };
  window[new URL(document.currentScript.src).searchParams.get("onload")]();`;

scenario(
  "an outside widget is loaded under the CSP, and is reset when it expires",
  async (page) => {
    const verifier = await serve(() => [
      "application/json",
      JSON.stringify({ success: true, action: "login", hostname: "localhost" }),
    ]);
    const provider = {
      type: "cloudflare",
      site_key: "site",
      secret_key: "secret",
      verify_url: verifier,
    };
    const tenant = await withAda({ captcha: { providers: [provider] } });
    await page.route("https://challenges.cloudflare.com/turnstile/v0/api.js*", (route) =>
      route.fulfill({ contentType: "text/javascript", body: TURNSTILE }),
    );
    const policy = (await page.goto(tenant.page("login"))).headers()["content-security-policy"];

    await press(page, "Solve");
    assert.ok(
      policy.includes(
        `script-src 'nonce-${await page.evaluate("scriptNonce")}' https://challenges.cloudflare.com`,
      ),
    );
    await press(page, "Expire");
    await page.getByText("The check has expired").waitFor();
    assert.equal(await page.evaluate("resets"), 1);
    await signIn(page);
    await page.getByText("Please complete the check first.").waitFor();
    assert.equal((await tenant.api("GET", "events?type=LoginAttempted")).events.length, 0);

    await press(page, "Solve");
    const [post] = await Promise.all([
      page.waitForRequest((it) => it.method() === "POST"),
      press(page, "Sign in"),
    ]);
    assert.equal(post.postDataJSON().captcha_token, "token for site login");
    await arrive(page, "Your account");
  },
);

scenario("when a provider's widget does not load, its fallback takes over", async (page) => {
  const verify_url = await serve(() => ["text/html", "down for maintenance"]);
  const provider = {
    type: "cloudflare",
    site_key: "site",
    secret_key: "secret",
    verify_url,
    fallback: "altcha",
  };
  const tenant = await withAda({ captcha: { providers: [provider] } });
  await page.route("https://challenges.cloudflare.com/**", (route) => route.abort());
  await page.goto(tenant.page("login"));
  await page.getByText("The check could not be loaded.").waitFor();
  assert.match(page.complaints.pop(), /Failed to load resource/);

  await signIn(page);
  await arrive(page, "Your account");
  assert.equal(
    (await tenant.api("GET", "events?outcome=accepted")).events[0].data.captcha,
    "solved",
  );
});

scenario("an application gets its user back by a code that works once", async (page) => {
  const app = await serve(() => ["text/html", "<h1>Back at the shop</h1>"]);
  const tenant = await withAda({ web: { return_urls: [`${app}/back`] } });
  const code_verifier = "known to the application alone";
  const query = new URLSearchParams({
    return_to: `${app}/back`,
    state: " a&b ",
    code_challenge: createHash("sha256").update(code_verifier).digest("base64url"),
  });
  const comeBack = async () => {
    await page.getByText("Back at the shop").waitFor();
    const { searchParams } = new URL(page.url());
    assert.equal(searchParams.get("state"), " a&b ");
    return searchParams.get("code");
  };
  await page.goto(tenant.page(`login?${query}`));
  await signIn(page);
  const code = await comeBack();

  assert.equal((await tenant.api("POST", "exchange", { code, code_verifier }, {})).status, 401);
  const { user, session } = await tenant.api("POST", "exchange", { code, code_verifier });
  assert.equal(user.email, ADA);
  assert.equal(
    (await tenant.api("GET", "session", undefined, { authorization: `Bearer ${session.token}` }))
      .status,
    200,
  );
  assert.equal((await tenant.api("POST", "exchange", { code, code_verifier })).status, 410);

  await page.goto(tenant.page(`login?${query}`));
  await arrive(page, "Welcome back");
  await press(page, "Continue");
  assert.equal((await tenant.api("POST", "exchange", { code: await comeBack() })).status, 410);
});

scenario("signing in works without scripts", async () => {
  const [tenant, page] = [await site.tenant(), await site.visitor({ javaScriptEnabled: false })];
  const ada = await enrolled(tenant);
  await page.goto(tenant.page("login"));
  await signIn(page);
  await fill(page, "Code", totp(ada.secret, 1));
  await page.keyboard.press("Enter");
  await page.getByRole("heading", { name: "Your account" }).waitFor();
  await page.context().close();
});
