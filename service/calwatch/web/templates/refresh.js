// Fetches a live page again every few seconds, and swaps in what has changed. Times are in milliseconds.
// A reload would lose the reader's place, and would stay on the browser's error page after one failure.
const LEAST_WAIT = 5000;
const LONGEST_WAIT = 60000;

async function refresh() {
  const started = performance.now();
  if (!document.hidden) {
    let stale = false;
    try {
      const address = location.origin + location.pathname + location.search;
      const reply = await fetch(address, { signal: AbortSignal.timeout(30000) });
      if (!reply.ok) throw new Error(reply.statusText);
      show(new DOMParser().parseFromString(await reply.text(), "text/html"));
    } catch {
      stale = true;
    }
    document.getElementById("stale").hidden = !stale;
  }
  // A page that is slow to make is asked for less often, so that readers cannot crowd out the worker.
  const took = performance.now() - started;
  setTimeout(refresh, Math.min(LONGEST_WAIT, Math.max(LEAST_WAIT, 20 * took)));
}

function show(page) {
  const main = document.querySelector("main");
  const fresh = page.querySelector("main");
  for (const details of main.querySelectorAll("details[open]")) {
    page.getElementById(details.id)?.setAttribute("open", "");
  }
  // Parts that have not changed stay, and with them the keyboard's focus and any selected text.
  const before = [...main.children];
  const after = [...fresh.children];
  if (before.length !== after.length) {
    main.replaceChildren(...after);
  } else {
    before.forEach((part, index) => part.isEqualNode(after[index]) || part.replaceWith(after[index]));
  }
  document.title = page.title;
}

setTimeout(refresh, LEAST_WAIT);
