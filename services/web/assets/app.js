// Posts each form with fetch and puts the answer's main in place of this one. So no answer to a
// post, such as backup codes or a new key, ever enters the browser's history.

import { mountCaptchas, tokensFor } from "./captcha.js";
import { wireControls } from "./controls.js";
import { answerPasskey } from "./passkey.js";

const LOCATION = "gatebook-location";
const MOST_RESENDS = 2;
let resends = 0;

document.addEventListener("submit", (event) => {
  const form = /** @type {HTMLFormElement} */ (event.target);
  if (form.getAttribute("method") !== "post" || "plain" in form.dataset) return;
  event.preventDefault();
  const button = /** @type {HTMLButtonElement | null} */ (event.submitter);
  if (button?.dataset.confirm && !confirm(button.dataset.confirm)) return;
  const body = fieldsOf(form);
  if (button?.name) body.set(button.name, button.value);
  resends = 0;
  void send(form, body, button?.dataset.passkey);
});

// A page that the browser keeps for its back button must not keep a secret.
addEventListener("pagehide", () => {
  for (const secret of document.querySelectorAll("[data-secret]")) secret.remove();
});
addEventListener("pageshow", (event) => {
  if (event.persisted) location.reload();
});

/** @param {HTMLFormElement} form */
function fieldsOf(form) {
  return new URLSearchParams([...new FormData(form)].map(([name, value]) => [name, String(value)]));
}

/**
 * @param {HTMLFormElement} form
 * @param {URLSearchParams} body
 * @param {string} [passkeyOptions]
 */
async function send(form, body, passkeyOptions) {
  if (form.ariaBusy === "true") return;
  form.ariaBusy = "true";
  try {
    if (passkeyOptions) body.set("credential", await answerPasskey(passkeyOptions));
    for (const [field, token] of await tokensFor(form)) body.set(field, token);
    const request = { method: "POST", body, headers: { [LOCATION]: "1" } };
    const answer = await fetch(form.getAttribute("action") ?? location.href, request).catch(() => {
      throw new Error("The server cannot be reached. Check your connection and try again.");
    });
    const next = answer.headers.get(LOCATION);
    if (next) return location.assign(next);
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const main = page.querySelector("main");
    if (!answer.ok || !main) {
      throw new Error(
        main?.querySelector("[role=alert]")?.textContent ?? "That did not work. Try again.",
      );
    }
    document.title = page.title;
    document.querySelector("main")?.replaceChildren(...main.childNodes);
    begin(body);
  } catch (error) {
    complain(form, /** @type {Error} */ (error).message);
    form.ariaBusy = null;
  }
}

/**
 * @param {HTMLFormElement} form
 * @param {string} message
 */
function complain(form, message) {
  const notice = Object.assign(document.createElement("p"), {
    className: "notice bad",
    role: "alert",
  });
  notice.textContent = message;
  form.querySelector(":scope > [role=alert]")?.remove();
  form.prepend(notice);
  notice.scrollIntoView({ block: "nearest" });
}

/**
 * Brings the main to life. `sent` is the post that it answers.
 * @param {URLSearchParams} [sent]
 */
function begin(sent) {
  const form = /** @type {HTMLFormElement | null} */ (document.querySelector("form[data-retry]"));
  // The server never sends a password back, so it is carried over here.
  for (const input of form && sent ? form.querySelectorAll("input") : []) {
    if (input.type === "password" || input.name === "code")
      input.value = sent?.get(input.name) ?? "";
  }
  const resend = () => {
    if (!form || !sent) return;
    for (const [name, value] of fieldsOf(form)) if (value) sent.set(name, value);
    void send(form, sent);
  };
  const onlyLacksCaptcha = form?.dataset.retry === "send" && resends++ < MOST_RESENDS;
  mountCaptchas(onlyLacksCaptcha ? resend : undefined);
  wireControls(mountCaptchas);

  const shown = (/** @type {string} */ selector) =>
    /** @type {HTMLElement | undefined} */ (
      [...document.querySelectorAll(selector)].find((it) => !it.closest("[hidden]"))
    );
  // Also after a post that was made before this script had loaded.
  shown("[data-at-once]")?.click();
  if (!sent) return;
  const news = shown("main [role=alert], main .notice[role=status]");
  if (news) news.tabIndex = -1;
  (shown("main [autofocus]") ?? news)?.focus();
}

begin();
