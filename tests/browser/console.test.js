import assert from "node:assert/strict";
import fs from "node:fs";
import { ADA, PASSWORD, arrive, enrolled, fill, press, signIn, suite, totp } from "./kit.js";

const MARKUP = `<img src=x onerror=alert(1)>"'</script>`;
const SECTIONS = ["Overview", "Events", "Users", "Alerts", "Addresses", "Keys", "Settings"];
let staff;
const { site, scenario } = suite(async (site) => (staff = await site.tenant({}, "staff")));

const follow = (page, name) => page.getByRole("link", { name, exact: true }).first().click();
const guess = (tenant, identifier, ip, user_agent) =>
  tenant.api("POST", "login", { identifier, secret: "wrong", context: { ip, user_agent } });

/** Someone with a role in the tenant, signed in at its overview. */
async function enter(page, tenant, role) {
  const identifier = `${role}@${tenant.name}.example.com`;
  const person = await enrolled(staff, identifier);
  assert.equal((await tenant.api("POST", "staff", { identifier, role })).status, 201);
  await page.goto(tenant.console());
  await signIn(page, identifier);
  await fill(page, "Code", totp(person.secret, 1));
  await press(page, "Verify");
  await arrive(page, "Overview");
  return { ...person, identifier };
}

scenario("an admin finds an attack, unlocks its victim, and is named in the log", async (page) => {
  const tenant = await site.tenant({ captcha: { mode: "never" } });
  await tenant.api("POST", "users", { identifier: ADA, secret: PASSWORD });
  for (let host = 1; host <= 6; host++) await guess(tenant, ADA, `203.0.113.${host}`);
  const admin = await enter(page, tenant, "admin");

  await page.getByText("5 addresses failed at one account").click();
  await arrive(page, "Alert raised");
  await follow(page, "Password attempt");
  await arrive(page, /^Risk/);
  await page.getByText("Holds").waitFor();
  await follow(page, "203.0.113.1");
  await arrive(page, "Events");
  assert.equal(new URL(page.url()).searchParams.get("ip"), "203.0.113.1");

  await page.getByLabel("Live").check();
  await guess(tenant, "late@example.com", "203.0.113.1");
  await page.getByRole("link", { name: "late@example.com" }).waitFor();
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "CSV")]);
  assert.ok(fs.readFileSync(await download.path(), "utf8").includes("late@example.com"));

  await follow(page, ADA);
  await arrive(page, `${ADA} Locked`);
  const whileLocked = new Date().toISOString();
  await page.getByText("Unlock", { exact: true }).click();
  await fill(page, "Reason", "she called");
  await press(page, "Unlock now");
  await arrive(page, `${ADA} Active`);
  assert.equal(
    (await tenant.api("POST", "login", { identifier: ADA, secret: PASSWORD })).status,
    200,
  );
  const [unlocked] = (await tenant.api("GET", "events?type=UserUnlocked")).events;
  assert.deepEqual(
    [unlocked.actor, unlocked.personal.reason],
    [{ kind: "staff", id: admin.id, role: "admin" }, "she called"],
  );

  await page.goto(`${page.url().split("?")[0]}?at=${whileLocked}`);
  await page.getByText("5 failures, locked until").waitFor();
  await follow(page, "User unlocked");
  await page.getByRole("main").getByText(admin.identifier).waitFor();
  await follow(page, "Alerts");
  await arrive(page, "Alerts");
  await page.getByRole("button", { name: "Acknowledge" }).first().click();
  await page.getByText("The alert is acknowledged.").waitFor();
});

scenario("a setting is changed after a backtest, and a secret is never shown", async (page) => {
  const tenant = await site.tenant({ captcha: { mode: "never" } });
  await tenant.api("POST", "users", { identifier: ADA, secret: PASSWORD });
  for (let tries = 0; tries < 3; tries++) await guess(tenant, ADA, "203.0.113.7");
  await tenant.api("POST", "login", { identifier: ADA, secret: PASSWORD });
  await enter(page, tenant, "admin");
  await follow(page, "Settings");
  await arrive(page, "Settings");

  await fill(page, "Failures before a lock", "2");
  await page.getByLabel("Provider", { exact: true }).selectOption("hcaptcha");
  await fill(page, "Site key", "site");
  await fill(page, "Secret key", "the-providers-secret");
  await press(page, "Try on the last 7 days");
  await arrive(page, "2 of 4 attempts in the last 7 days would have ended differently");
  assert.equal((await tenant.api("GET", "settings")).config.lockout.threshold, 5);
  await press(page, "Save");
  await page.getByText(/^Saved\./).waitFor();

  const { config, sources } = await tenant.api("GET", "settings");
  assert.deepEqual(
    [config.lockout.threshold, sources["lockout.duration"], config.captcha.mode],
    [2, "default", "never"],
  );
  assert.deepEqual(config.captcha.providers, [
    { type: "hcaptcha", site_key: "site", secret_key: "[secret]" },
  ]);
  assert.ok(!(await page.content()).includes("the-providers-secret"));
  assert.equal(
    await page.locator('[data-setting="lockout.threshold"] .badge').innerText(),
    "runtime",
  );

  await page.getByLabel("Captcha", { exact: true }).uncheck();
  await press(page, "Save");
  await page.getByText("The reason is required").waitFor();
  await fill(page, "Reason for the change", "an outage");
  await press(page, "Save");
  await page.getByText(/^Saved\./).waitFor();
  assert.equal((await tenant.api("GET", "settings")).config.captcha.enabled, false);

  await follow(page, "Pages");
  await page.getByLabel("Logo").waitFor();
  await page.waitForLoadState();
  await page.getByLabel("Logo").setInputFiles("services/web/assets/icon.svg");
  await fill(page, "Name", "Example Shop");
  await press(page, "Save");
  await page.getByText(/^Saved\./).waitFor();
  await page.goto(tenant.page("login"));
  assert.ok(await page.locator(".brand img").evaluate((image) => image.naturalWidth > 0));
});

scenario("saving settings changes only what was edited", async (page) => {
  const provider = {
    type: "hcaptcha",
    alias: "main",
    site_key: "site",
    secret_key: "secret",
    hostnames: ["shop.example.com"],
  };
  const steps = [
    { type: "identify", one_of: [{ identification: "email" }] },
    { type: "authenticate", one_of: [{ authentication: "email_otp" }] },
  ];
  const tenant = await site.tenant({
    captcha: { mode: "never", providers: [provider] },
    authentication_flow: { login_flows: [{ name: "default", steps }] },
  });
  await enter(page, tenant, "admin");
  await page.goto(tenant.console("/settings"));
  const reauth_flows = [{ name: "default", steps: steps.slice(1) }];
  const meanwhile = { captcha: { mode: "always" }, authentication_flow: { reauth_flows } };
  assert.equal((await tenant.api("PATCH", "settings", { config: meanwhile })).status, 200);

  await page.getByLabel("Provider", { exact: true }).selectOption("cloudflare");
  await fill(page, "Secret key", "another");
  await fill(page, "Written flows, as JSON", "{}");
  await press(page, "Save");
  await page.getByText(/^Saved\./).waitFor();

  const { captcha, authentication_flow: flows } = (await tenant.api("GET", "settings")).config;
  assert.deepEqual(
    [captcha.mode, captcha.providers, flows.login_flows.length, flows.reauth_flows.length],
    ["always", [{ ...provider, type: "cloudflare", secret_key: "[secret]" }], 0, 1],
  );
});

scenario("markup in a name, a user agent or a reason shows as text", async (page) => {
  const tenant = await site.tenant({ lockout: { threshold: 1 }, web: { name: MARKUP } });
  const context = { ip: "203.0.113.7", user_agent: MARKUP };
  const { user, session } = await tenant.api("POST", "register", {
    identifier: ADA,
    secret: PASSWORD,
    context,
  });
  await guess(tenant, MARKUP, context.ip, MARKUP);
  await tenant.api("POST", `users/${user.id}/unlock`, { reason: MARKUP });
  await enter(page, tenant, "admin");
  const showsAsText = async () => {
    await page.getByRole("main").getByText(MARKUP).first().waitFor();
    assert.equal(await page.locator("img[src=x]").count(), 0);
  };

  const events = (await tenant.api("GET", "events?type=LoginAttempted,UserUnlocked")).events;
  for (const path of [
    "",
    "/events",
    "/alerts",
    `/users/${user.id}`,
    ...events.map((it) => `/events/${it.position}`),
  ]) {
    await page.goto(tenant.console(path));
    await showsAsText();
  }
  await follow(page, "Addresses");
  await page.getByLabel("Address or range").first().fill("198.51.100.0/24");
  await page.getByLabel("Reason").first().fill(MARKUP);
  await press(page, "Block");
  await showsAsText();
  await arrive(page, "Addresses");
  await follow(page, "Keys");
  await fill(page, "Name", MARKUP);
  await press(page, "Create key");
  await showsAsText();
  await arrive(page, "Keys");
  const key = { "x-api-key": await page.locator(".new-key code").innerText() };
  assert.equal((await tenant.api("GET", "captcha/challenge", undefined, key)).status, 200);
  await press(page, "Revoke");
  await page.getByText("The key has stopped working.").waitFor();
  assert.equal((await tenant.api("GET", "captcha/challenge", undefined, key)).status, 401);

  await page
    .context()
    .addCookies([{ name: `gatebook-session-${tenant.name}`, value: session.token, url: site.url }]);
  await page.goto(tenant.page("account"));
  await showsAsText();
  await page.goto(tenant.console(`/users/${user.id}`));
  await page.getByText("Erase", { exact: true }).click();
  await fill(page, "Reason", "she asked");
  await page.getByLabel("I understand").check();
  await press(page, "Erase now");
  await page.getByText("The user has been erased.").waitFor();
});

scenario("an auditor sees no control that they cannot use, and cannot post one", async (page) => {
  const [tenant, other] = [await site.tenant({ lockout: { threshold: 1 } }), await site.tenant()];
  const { id } = await tenant.api("POST", "users", { identifier: ADA, secret: PASSWORD });
  await guess(tenant, ADA, "203.0.113.7");
  const auditor = await enter(page, tenant, "auditor");
  const sections = await page
    .getByRole("navigation", { name: "Sections" })
    .getByRole("link")
    .allInnerTexts();
  assert.deepEqual(
    sections,
    SECTIONS.filter((name) => !["Addresses", "Keys"].includes(name)),
  );

  for (const path of ["/users", `/users/${id}`, "/alerts", "/settings", "/settings?tab=pages"]) {
    assert.equal((await page.goto(tenant.console(path))).status(), 200, path);
    await arrive(page, /./);
    assert.equal(await page.locator("main form[method=post]").count(), 0, path);
  }
  const form = {
    csrf: await page.locator("[name=csrf]").inputValue(),
    do: "unlock",
    reason: "trying",
  };
  const status = async (url) => (await page.request.get(url)).status();
  assert.equal((await page.request.post(tenant.console(`/users/${id}`), { form })).status(), 403);
  assert.deepEqual(
    [
      await status(tenant.console("/keys")),
      await status(other.console()),
      await status(tenant.console()),
    ],
    [403, 404, 200],
  );

  await tenant.api("DELETE", `staff/${auditor.id}`);
  assert.equal(await status(tenant.console()), 404);
});

scenario(
  "a reset of second factors suspends a grant, and a session's token alone opens nothing",
  async (page) => {
    const tenant = await site.tenant();
    const admin = await enter(page, tenant, "admin");
    const holder = await site.visitor();
    await holder.context().addCookies(
      ["session-staff", "console"].map((name) => ({
        name: `gatebook-${name}`,
        value: admin.token,
        url: site.url,
      })),
    );
    await holder.goto(tenant.console());
    await arrive(holder, "Sign in");

    await staff.api("POST", `users/${admin.id}/reset-mfa`, { reason: "lost phone" });
    await page.goto(`${site.url}/console`);
    await signIn(page, admin.identifier);
    await arrive(page, "Add a second factor");
    assert.equal(
      (await tenant.api("POST", "staff", { identifier: admin.identifier, role: "admin" })).status,
      403,
    );
    const { session } = await staff.api("POST", "login", {
      identifier: admin.identifier,
      secret: PASSWORD,
    });
    const own = { authorization: `Bearer ${session.token}` };
    const { secret } = await staff.api("POST", "me/totp", {}, own);
    const { backup_codes } = await staff.api(
      "POST",
      "me/totp/confirm",
      { code: totp(secret) },
      own,
    );
    await page.goto(`${site.url}/console`);
    await signIn(page, admin.identifier);
    await press(page, "Use a backup code instead");
    await page.keyboard.type(`${backup_codes[0]}\n`);
    await page.getByText("Your access was suspended").waitFor();
    assert.equal((await page.request.get(tenant.console())).status(), 403);

    await tenant.api("POST", "staff", { identifier: admin.identifier, role: "admin" });
    await page.goto(tenant.console());
    await press(page, "Sign out");
    await arrive(page, "Sign in");
    await holder.context().close();
  },
);

scenario("the link that `gatebook dev` prints opens the console once", async (page) => {
  await page.goto(site.link);
  await follow(page, "default");
  for (const name of SECTIONS) {
    await follow(page, name);
    await arrive(page, name);
  }
  assert.equal((await fetch(site.link.replace("localhost", "127.0.0.1"))).status, 403);
});
