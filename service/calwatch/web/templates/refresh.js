// Fetches a live page again every few seconds, and swaps in what has changed. Times are in milliseconds.
// A reload would lose the reader's place, and would stay on the browser's error page after one failure.
// It goes on in a background tab, whose title is all that its reader sees.
const LEAST_WAIT = 5000;
const LONGEST_WAIT = 60000;
// An answer that takes longer than this is still waited for, but the page no longer vouches for itself.
const PATIENCE = 10000;

const warning = document.getElementById("stale");
let answeredAt = Date.now();
let isAsking = false;
let next = setTimeout(refresh, LEAST_WAIT);

async function refresh() {
  if (isAsking) return;
  isAsking = true;
  clearTimeout(next);
  const started = Date.now();
  // A machine that was asleep ran no timers, so the page may be far older than one wait.
  if (started - answeredAt > 2 * LONGEST_WAIT + PATIENCE) showAsUnknown();
  const overdue = setTimeout(showAsUnknown, PATIENCE);
  let wait = LEAST_WAIT;
  try {
    const address = location.origin + location.pathname + location.search;
    const reply = await fetch(address, { signal: AbortSignal.timeout(LONGEST_WAIT) });
    if (!reply.ok) throw new Error(reply.statusText);
    show(new DOMParser().parseFromString(await reply.text(), "text/html"));
    answeredAt = Date.now();
    // A page that is slow to make is asked for less often, so that readers cannot crowd out the worker.
    wait = Math.min(LONGEST_WAIT, Math.max(LEAST_WAIT, 20 * (answeredAt - started)));
  } catch {
    showAsUnknown();
  }
  clearTimeout(overdue);
  isAsking = false;
  next = setTimeout(refresh, wait);
}

// Takes back all good news. Alarms stay, since they were true when last seen and do not end by themselves.
function showAsUnknown() {
  warning.hidden = false;
  document.title = warning.dataset.title;
  document.querySelector("h1")?.replaceChildren(warning.dataset.heading);
  for (const badge of document.querySelectorAll("main .state.sound")) {
    badge.replaceWith(document.getElementById("out-of-date").content.cloneNode(true));
  }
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
  warning.hidden = true;
}

// A browser may freeze a background tab, which can then learn nothing until it is woken.
document.addEventListener("freeze", showAsUnknown);
document.addEventListener("resume", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
