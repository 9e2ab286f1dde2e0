// @ts-check
// Conveniences on top of pages that are complete as the server sends them.

const REFRESH_MILLISECONDS = 3000;

/** @param {Response} response */
async function pageOf(response) {
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

/**
 * Gives an element the content that it has in a newer page, and keeps the keyboard's place in it.
 * @param {Element} element
 * @param {Document} page
 */
function update(element, page) {
  const newer = page.getElementById(element.id);
  if (newer?.isEqualNode(element)) return;
  const focused = [...element.querySelectorAll("a")].findIndex((link) => link === document.activeElement);
  element.replaceChildren(...(newer?.childNodes ?? []));
  element.querySelectorAll("a")[focused]?.focus({ preventScroll: true });
}

/** @param {Element} region */
async function keepLive(region) {
  if (!document.hidden) {
    const response = await fetch(region.getAttribute("data-live") || location.href).catch(() => null);
    const page = response?.ok ? await pageOf(response).catch(() => null) : null;
    const isSignedOut = response?.status === 401 || (page && !page.getElementById(region.id));
    if (isSignedOut || response?.status === 403) return location.reload();
    region.toggleAttribute("data-stale", !page);
    if (page) update(region, page);
  }
  setTimeout(keepLive, REFRESH_MILLISECONDS, region);
}

/**
 * A browser forgets the chosen files when it leaves a page, so a form with files stays, and its outcome is swapped in.
 * @param {HTMLFormElement} form
 */
async function submitInPlace(form) {
  try {
    const response = await fetch(form.action, { method: "POST", body: new FormData(form) });
    if (response.redirected) return location.assign(response.url);
    const page = await pageOf(response);
    document.querySelectorAll("#refusal, #result").forEach((region) => update(region, page));
    scrollTo(0, 0);
  } catch {
    alert("Nothing came back: the server is not answering, or the file has changed and must be chosen again.");
  } finally {
    form.ariaBusy = null;
  }
}

document.addEventListener("submit", (event) => {
  const form = /** @type {HTMLFormElement} */ (event.target);
  if (form.ariaBusy || (form.dataset.confirm && !confirm(form.dataset.confirm))) return event.preventDefault();
  if (form.method !== "post" || form.closest("[data-download]")) return;
  // A second click must not propose twice.
  form.ariaBusy = "true";
  if (form.enctype === "multipart/form-data") {
    event.preventDefault();
    submitInPlace(form);
  }
});

// Going back can revive a page whose form was busy when it was left.
addEventListener("pageshow", () => document.querySelectorAll("form").forEach((form) => (form.ariaBusy = null)));

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("input[name=search]");
  const isTyping = document.activeElement?.matches("input, select, textarea");
  if (event.key === "/" && !isTyping && search instanceof HTMLElement) {
    event.preventDefault();
    search.focus();
  }
});

document.querySelector("[data-print]")?.addEventListener("click", () => print());
document.querySelectorAll("[data-live]").forEach((region) => setTimeout(keepLive, REFRESH_MILLISECONDS, region));
