// A reload would lose the reader's place, and would stay on the browser's error page after one failure.
const LEAST_WAIT = 5000;

async function refresh() {
  const started = performance.now();
  if (!document.hidden) {
    let stale = false;
    try {
      const reply = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(30000) });
      if (!reply.ok) throw new Error(reply.statusText);
      show(new DOMParser().parseFromString(await reply.text(), "text/html"));
    } catch {
      stale = true;
    }
    document.getElementById("stale").hidden = !stale;
  }
  // A page that is slow to make is asked for less often, so that readers cannot crowd out the worker.
  setTimeout(refresh, Math.min(60000, Math.max(LEAST_WAIT, 20 * (performance.now() - started))));
}

function show(page) {
  const [main, fresh] = [document, page].map((root) => root.querySelector("main"));
  for (const details of main.querySelectorAll("details[open]")) {
    page.getElementById(details.id)?.setAttribute("open", "");
  }
  // Parts that have not changed stay, and with them the keyboard's focus and any selected text.
  const [before, after] = [main, fresh].map((root) => [...root.children]);
  if (before.length !== after.length) {
    main.replaceChildren(...after);
  } else {
    before.forEach((part, index) => part.isEqualNode(after[index]) || part.replaceWith(after[index]));
  }
  document.title = page.title;
}

setTimeout(refresh, LEAST_WAIT);
