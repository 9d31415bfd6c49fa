// Small behaviours, each asked for by a data attribute.

const TAIL_PAUSE = 1500;
const MOST_ROWS = 200;

/**
 * @template {HTMLElement} [T=HTMLInputElement]
 * @param {string} name
 * @param {(element: T, value: string) => void} wire
 */
function each(name, wire) {
  for (const element of document.querySelectorAll(`main [data-${name}]`)) {
    wire(/** @type {T} */ (element), element.getAttribute(`data-${name}`) ?? "");
  }
}

/** @param {string} selector */
function linesOf(selector) {
  return [...document.querySelectorAll(selector)].map((it) => it.textContent).join("\n");
}

/** @param {() => void} onPanelShown */
export function wireControls(onPanelShown) {
  each("show", (button, name) => {
    button.onclick = () => {
      each("panel", (panel, own) => (panel.hidden = own !== name));
      /** @type {HTMLElement | null} */ (
        document.querySelector(`[data-panel=${name}] [autofocus]`)
      )?.focus();
      onPanelShown();
    };
  });
  each("gate", (box) => {
    const update = () =>
      box.form?.querySelectorAll("button").forEach((it) => (it.disabled = !box.checked));
    box.onchange = update;
    update();
  });
  each("copy", (button, selector) => {
    const label = button.textContent;
    button.onclick = async () => {
      const copied = navigator.clipboard.writeText(linesOf(selector));
      button.textContent = await copied.then(
        () => "Copied",
        () => "Select and copy by hand",
      );
      setTimeout(() => (button.textContent = label), 3000);
    };
  });
  each("download", (button, download) => {
    button.onclick = () => {
      const href = URL.createObjectURL(
        new Blob([`${linesOf(".codes code")}\n`], { type: "text/plain" }),
      );
      Object.assign(document.createElement("a"), { href, download }).click();
      setTimeout(() => URL.revokeObjectURL(href), 1000);
    };
  });
  each("local", (/** @type {HTMLTimeElement} */ time) => {
    time.textContent = new Date(time.dateTime).toLocaleString("en-GB", {
      dateStyle: "medium",
      timeStyle: "short",
    });
  });
  each("into", (picker, name) => (picker.onchange = () => readImage(picker, name)));
  each("tail", (box, url) => void follow(box, url));
}

/**
 * @param {HTMLInputElement} picker
 * @param {string} name
 */
function readImage(picker, name) {
  const [file] = picker.files ?? [];
  const field = /** @type {HTMLInputElement} */ (picker.form?.querySelector(`[name="${name}"]`));
  const fits = !file || file.size <= 24_000;
  picker.setCustomValidity(fits ? "" : "Choose an image of up to 24 KB.");
  field.value = "";
  if (!picker.reportValidity() || !file) return;
  const reader = new FileReader();
  reader.onload = () => (field.value = String(reader.result));
  reader.readAsDataURL(file);
}

/**
 * Adds new events to the top of the table while the box is ticked and the page is in sight.
 * @param {HTMLInputElement} box
 * @param {string} url
 */
async function follow(box, url) {
  const table = /** @type {HTMLTableElement} */ (document.querySelector("table.events"));
  while (box.isConnected) {
    await new Promise((resolve) => setTimeout(resolve, TAIL_PAUSE));
    if (!box.checked || document.hidden) continue;
    const answer = await fetch(`${url}&after=${box.dataset.after}`).catch(() => null);
    if (answer?.redirected) return location.reload();
    const latest = answer?.headers.get("gatebook-after");
    if (!answer || !latest) continue;
    box.dataset.after = latest;
    table.tBodies[0].insertAdjacentHTML("afterbegin", await answer.text());
    for (const row of [...table.tBodies[0].rows].slice(MOST_ROWS)) row.remove();
    table.hidden = false;
    document.querySelector(".empty")?.remove();
  }
}
