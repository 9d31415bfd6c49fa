// Photographs every page, at phone and desktop width, light and dark, empty and with the sample.
// Usage: node tests/browser/screenshots.js FOLDER

import {
  ADA,
  Site,
  addVirtualAuthenticator,
  fill,
  press,
  scanQrCode,
  signIn,
  totp,
  wrongCode,
  PASSWORD,
} from "./kit.js";

const site = new Site();
await site.start(["--sample"]);
try {
  const page = await site.visitor();
  const shoot = async (name, heading) => {
    await page.getByRole("heading", { name: heading }).first().waitFor();
    for (const [width, height] of [
      [390, 800],
      [1360, 860],
    ]) {
      await page.setViewportSize({ width, height });
      for (const colorScheme of ["dark", "light"]) {
        await page.emulateMedia({ colorScheme });
        await page.screenshot({
          path: `${process.argv[2]}/${name}-${width}-${colorScheme}.png`,
          fullPage: true,
        });
      }
      if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth))
        console.log(`${name} is too wide at ${width}`);
    }
  };

  await page.goto(site.link);
  const [empty, sample] = [await site.tenant({}, "empty"), `${site.url}/console/default`];
  for (const section of ["", "events", "users", "alerts", "addresses", "keys", "settings"]) {
    for (const [state, url] of [
      ["empty", empty.console()],
      ["sample", sample],
    ]) {
      await page.goto(section ? `${url}/${section}` : url);
      await shoot(`console-${section || "overview"}-${state}`, /./);
    }
  }
  await fill(page, "Failures before a lock", "2");
  await press(page, "Try on the last 7 days");
  await shoot("console-backtest", "differently");
  const [attempt] = (await site.api("GET", "/default/events?outcome=locked&order=desc")).events;
  for (const [name, path] of [
    ["event", `/events/${attempt.position}`],
    ["user", `/users/${attempt.user_id}`],
    ["pages", "/settings?tab=pages"],
  ]) {
    await page.goto(sample + path);
    await shoot(`console-${name}`, /./);
  }
  await page.goto(`${site.url}/console`);
  await shoot("console-tenants", "Tenants");

  const shop = await site.tenant({ web: { name: "Example Shop", colour: "#0b7a5c" } });
  await addVirtualAuthenticator(page);
  await page.goto(shop.page("register"));
  await shoot("register", "Create");
  await signIn(page, ADA, PASSWORD, "Create account");
  await press(page, "Change password");
  await shoot("password", "Change your password");
  await page.goto(shop.page("account"));
  await press(page, "Set up app");
  await shoot("enrol", "Set up");
  const secret = await scanQrCode(page);
  await fill(page, "Code from the app", totp(secret));
  await press(page, "Verify");
  await shoot("codes", "backup codes");
  await page.goto(shop.page("account"));
  await press(page, "Add a passkey");
  await shoot("passkey", "Add a passkey");
  await press(page, "Create passkey");
  await shoot("account", "Your account");
  await press(page, "Sign out");
  await shoot("login", "Sign in");
  await signIn(page);
  await fill(page, "Code", wrongCode(secret));
  await press(page, "Verify");
  await page.getByRole("alert").waitFor();
  await shoot("challenge", "authenticator code");
  await page.goto(shop.page("recover"));
  await shoot("recover", "Recover");
  await page.keyboard.type(`${ADA}\n`);
  await shoot("mailed-code", "Check your email");
  await page.goto(shop.page("login?return_to=https://other.example"));
  await shoot("refused", /./);
} finally {
  await site.stop();
}
