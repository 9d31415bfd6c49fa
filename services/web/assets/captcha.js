// Gets each form the tokens of its captchas.

import { providers } from "./widgets.js";

/**
 * @typedef {object} Place What a provider's code is given.
 * @property {HTMLElement} element
 * @property {{provider: string, site_key: string, action: string, challenge_url?: string}} demand
 * @property {string | null} company
 * @property {(token: unknown) => void} solved
 * @property {() => void} expired
 * @property {(text: string) => void} say
 *
 * @typedef {object} Widget
 * @property {() => unknown} [reset] Makes it ready to be solved again.
 * @property {() => Promise<unknown>} [ask] Gets a token when the form is sent, for one that has no box to tick.
 */

const NOT_LOADED = "not-loaded";
const LOAD_LIMIT = 10_000;
/** The values of a token, where it has several. */
const TOKEN_PARTS = /** @type {Record<string, string[]>} */ ({
  geetestv3: ["geetest_challenge", "geetest_validate", "geetest_seccode"],
  geetestv4: ["lot_number", "captcha_output", "pass_token", "gen_time"],
  tencent: ["ticket", "randstr"],
});

/**
 * For a widget that did not load. It has the server ask the provider, find it down, and fall back.
 * @param {string} provider
 */
function placeholder(provider) {
  const parts = TOKEN_PARTS[provider];
  return parts ? Object.fromEntries(parts.map((name) => [name, NOT_LOADED])) : NOT_LOADED;
}

/** @type {WeakMap<Element, () => Promise<[string, string]>>} */
const mounted = new WeakMap();

/**
 * Starts the widgets that are in sight.
 * @param {() => void} [whenReady] Is called once, when the form could be sent.
 */
export function mountCaptchas(whenReady) {
  for (const holder of document.querySelectorAll("[data-captcha]")) {
    if (!mounted.has(holder) && !holder.closest("[hidden]"))
      mounted.set(holder, mount(holder, whenReady));
  }
}

/** @param {HTMLFormElement} form */
export function tokensFor(form) {
  return Promise.all(
    [...form.querySelectorAll("[data-captcha]")].flatMap((it) => mounted.get(it)?.() ?? []),
  );
}

/**
 * @param {Element} holder
 * @param {() => void} [whenReady]
 * @returns {() => Promise<[string, string]>} Gives the field's name and a token, each token once.
 */
function mount(holder, whenReady) {
  const { field, demand, company } = JSON.parse(holder.getAttribute("data-captcha") ?? "");
  const [element, status] = /** @type {HTMLElement[]} */ ([...holder.children]);
  const isRisk = field === "risk_token";
  /** @type {unknown} */
  let token = null;
  let isSpent = false;
  const ready = () => {
    if (!isRisk) whenReady?.();
    whenReady = undefined;
  };
  /** @type {Place} */
  const place = {
    element,
    demand,
    company,
    say: (text) => (status.textContent = text),
    solved(given) {
      token = given;
      place.say("");
      ready();
    },
    expired() {
      token = null;
      place.say("The check has expired. Please do it again.");
      void starting.then((widget) => widget?.reset?.());
    },
  };
  /** @type {Promise<Widget | null>} */
  const starting = Promise.race([
    providers[demand.provider](place, isRisk).catch(() => null),
    new Promise((late) => setTimeout(late, LOAD_LIMIT, null)),
  ]);
  void starting.then((widget) => {
    if (widget?.ask) ready();
    else if (!isRisk)
      place.say(
        widget ? (token ? "" : "Please complete this check.") : "The check could not be loaded.",
      );
  });

  return async () => {
    const widget = await starting;
    // The server then decides what a missing risk token means.
    const missing = isRisk ? "" : widget ? null : placeholder(demand.provider);
    const given = token ?? (await widget?.ask?.().catch(() => null)) ?? missing;
    if (given === null) {
      if (isSpent) widget?.reset?.();
      isSpent = false;
      throw new Error(
        widget && !widget.ask
          ? "Please complete the check first."
          : "The check did not finish. Try again, or reload the page.",
      );
    }
    [token, isSpent] = [null, true];
    return [field, typeof given === "string" ? given : JSON.stringify(given)];
  };
}
