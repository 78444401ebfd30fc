// Keep the list of sites up to date, and carry a link's view through the sign-in.

const POLL_SECONDS = 5;
const PATIENCE_SECONDS = 15;

/**
 * @param {HTMLElement} list
 * @param {HTMLElement} lost
 */
async function poll(list, lost) {
  try {
    const signal = AbortSignal.timeout(1000 * PATIENCE_SECONDS);
    const headers = { "X-Requested-With": "page" };
    const answer = await fetch(location.pathname, { signal, headers });
    if (answer.status === 401) return location.reload();
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.getElementById("sites");
    if (!fresh) throw new Error(`Status ${answer.status}`);
    if (fresh.innerHTML !== list.innerHTML) list.replaceChildren(...fresh.childNodes);
    lost.hidden = true;
  } catch {
    if (lost.hidden) {
      const time = new Date().toISOString().slice(0, 16).replace("T", " ");
      lost.textContent =
        `This page lost the service at ${time} UTC, and keeps trying. ` +
        "All that it shows may be out of date.";
    }
    lost.hidden = false;
  }
  setTimeout(poll, 1000 * POLL_SECONDS, list, lost);
}

const [list, lost, form] = ["sites", "lost", "sign-in"].map((id) =>
  document.getElementById(id),
);
if (list && lost) setTimeout(poll, 1000 * POLL_SECONDS, list, lost);
// A redirect keeps the fragment of the address that was asked for.
if (form instanceof HTMLFormElement) form.action += location.hash;
