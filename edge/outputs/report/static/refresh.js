"use strict";
const EVERY_MS = 3000;
const PATIENCE_MS = 8000;

function show(fresh) {
  if (fresh.querySelector("style").textContent !== document.querySelector("style").textContent) {
    location.reload(); // the service has been upgraded
    return;
  }
  document.title = fresh.title;
  const main = fresh.querySelector("main");
  for (const { id } of document.querySelectorAll("details[open]")) {
    fresh.getElementById(id)?.setAttribute("open", "");
  }
  patch(document.querySelector("main"), main);
}

// Only what has changed is replaced, so that focus, selection and scrolling stay as they are.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const olds = [...old.childNodes];
  const freshes = [...fresh.childNodes];
  if (olds.length === freshes.length && old.cloneNode().isEqualNode(fresh.cloneNode())) {
    olds.forEach((node, index) => patch(node, freshes[index]));
  } else {
    old.replaceWith(fresh);
  }
}

async function refresh() {
  let answered = false;
  try {
    const reply = await fetch(location.pathname, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (reply.ok) {
      show(new DOMParser().parseFromString(await reply.text(), "text/html"));
      answered = true;
    }
  } catch {
    // The banner says it.
  }
  if (!answered) document.title = "No answer from rotorwatch";
  document.getElementById("gone").hidden = answered;
  setTimeout(refresh, EVERY_MS);
}

setTimeout(refresh, EVERY_MS);
