// Each provider's widget. The hosts that they load from are in `pages/captcha.rs`.

/** @import {Place, Widget} from "./captcha.js" */

/** Shorter than a challenge of the built-in captcha lasts. */
const FRESH_FOR = 8 * 60_000;
const vendors = /** @type {Record<string, any>} */ (/** @type {unknown} */ (globalThis));
const nonce = /** @type {HTMLScriptElement} */ (document.querySelector("script[nonce]")).nonce;
const theme = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
/** @type {Map<string, Promise<any>>} */
const scripts = new Map();

/**
 * Loads a script once. `CALLBACK` in its address or its attributes stands for the name of a function
 * that the script calls when it is ready, and whose argument is then the result.
 * @param {string} address
 * @param {Record<string, string>} [dataset]
 */
function load(address, dataset = {}) {
  const callback = `gatebookLoaded${scripts.size}`;
  const loading =
    scripts.get(address) ??
    new Promise((resolve, reject) => {
      const script = Object.assign(document.createElement("script"), { nonce, onerror: reject });
      script.src = address.replace("CALLBACK", callback);
      for (const [name, value] of Object.entries(dataset))
        script.dataset[name] = value.replace("CALLBACK", callback);
      if (`${address}${Object.values(dataset)}`.includes("CALLBACK")) vendors[callback] = resolve;
      else script.onload = resolve;
      document.head.append(script);
    });
  scripts.set(address, loading);
  return loading;
}

/** @param {string} address */
async function fetchChallenge(address) {
  const answer = await fetch(address);
  if (!answer.ok) throw new Error("no challenge");
  return answer.json();
}

/**
 * Turnstile, hCaptcha and reCAPTCHA v2 are driven alike.
 * @param {string} address
 * @param {string} name
 * @returns {(place: Place, isRisk: boolean) => Promise<Widget>}
 */
const box =
  (address, name) =>
  async ({ element, demand, solved, expired }, isRisk) => {
    await load(`${address}?render=explicit&onload=CALLBACK`);
    const vendor = vendors[name];
    const options = { sitekey: demand.site_key, action: demand.action, theme: theme() };
    if (isRisk) {
      const id = vendor.render(element, { ...options, size: "invisible" });
      return { ask: async () => (await vendor.execute(id, { async: true })).response };
    }
    const id = vendor.render(element, {
      ...options,
      callback: solved,
      "expired-callback": expired,
    });
    return { reset: () => vendor.reset(id) };
  };

/**
 * reCAPTCHA's score keys. A token lasts two minutes, so it is fetched when the form is sent.
 * @param {string} file
 * @param {() => any} vendor
 * @returns {(place: Place) => Promise<Widget>}
 */
const score =
  (file, vendor) =>
  async ({ demand }) => {
    await load(
      `https://www.google.com/recaptcha/${file}?render=${encodeURIComponent(demand.site_key)}`,
    );
    await new Promise((resolve) => vendor().ready(resolve));
    return { ask: async () => vendor().execute(demand.site_key, { action: demand.action }) };
  };

/**
 * @param {Place} place
 * @param {string} start
 * @param {object} options
 * @returns {Promise<Widget>}
 */
async function geetest({ element, solved }, start, options) {
  const widget = await new Promise((resolve) => vendors[start](options, resolve));
  widget.appendTo(element);
  widget.onSuccess(() => solved(widget.getValidate()));
  return { reset: () => widget.reset() };
}

/**
 * It works in the background from the moment that it is shown, and again if its answer grows old.
 * @param {Place} place
 * @returns {Promise<Widget>}
 */
async function altcha({ demand, say }) {
  const solve = async () => {
    say("Checking your browser…");
    const challenge = await fetchChallenge(`${demand.challenge_url}?action=${demand.action}`);
    const worker = new Worker(new URL("solver.js", import.meta.url));
    worker.postMessage(challenge.parameters);
    const solution = await new Promise((resolve) => {
      worker.onmessage = ({ data }) => resolve(data);
      worker.onerror = () => resolve(null);
    });
    worker.terminate();
    say(solution ? "Your browser has passed the check." : "");
    return solution && { challenge, solution };
  };
  /** @type {Promise<unknown> | null} */
  let solving = solve().catch(() => null);
  const startedAt = Date.now();
  return {
    async ask() {
      const early = Date.now() - startedAt < FRESH_FOR ? await solving : null;
      solving = null;
      return early ?? solve();
    },
  };
}

/** @type {Record<string, (place: Place, isRisk: boolean) => Promise<Widget>>} */
export const providers = {
  altcha,
  cloudflare: box("https://challenges.cloudflare.com/turnstile/v0/api.js", "turnstile"),
  hcaptcha: box("https://js.hcaptcha.com/1/api.js", "hcaptcha"),
  recaptchav2: box("https://www.google.com/recaptcha/api.js", "grecaptcha"),
  recaptchav3: score("api.js", () => vendors.grecaptcha),
  recaptcha_enterprise: score("enterprise.js", () => vendors.grecaptcha.enterprise),
  async geetestv3(place) {
    await load("https://static.geetest.com/static/tools/gt.js");
    const { gt, challenge } = await fetchChallenge(
      `${place.demand.challenge_url}&action=${place.demand.action}`,
    );
    return geetest(place, "initGeetest", {
      gt,
      challenge,
      offline: false,
      new_captcha: true,
      https: true,
      width: "100%",
    });
  },
  async geetestv4(place) {
    await load("https://static.geetest.com/v4/gt4.js");
    return geetest(place, "initGeetest4", {
      captchaId: place.demand.site_key,
      protocol: "https://",
    });
  },
  async arkose({ demand, company }) {
    const address = `https://${company ?? "client"}-api.arkoselabs.com/v2/${encodeURIComponent(demand.site_key)}/api.js`;
    const widget = await load(address, { callback: "CALLBACK" });
    const ask = () =>
      new Promise((resolve, reject) => {
        const onCompleted = (/** @type {{token: string}} */ { token }) => resolve(token);
        // It hides itself after a success too, so that counts as giving up only if no token follows.
        const onHide = () => setTimeout(reject, 1000);
        widget.setConfig({
          onReady: () => widget.run(),
          onCompleted,
          onHide,
          onError: reject,
          onFailed: reject,
        });
      });
    return { ask };
  },
  async tencent({ demand }) {
    await load("https://turing.captcha.qcloud.com/TJCaptcha.js");
    const ask = () =>
      new Promise((resolve) => {
        const done = (/** @type {Record<string, unknown>} */ { ret, ticket, randstr }) =>
          resolve(ret === 0 ? { ticket, randstr } : null);
        new vendors.TencentCaptcha(demand.site_key, done, {}).show();
      });
    return { ask };
  },
};
