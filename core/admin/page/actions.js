const kinds = {
  paths: { name: "path", example: "/products/42", help: "Drops that path with any query, and all paths beneath it. A whole URL will do." },
  routes: { name: "route", example: "/products/:id", help: "Drops all that this pattern, and the patterns beneath it, matched." },
  tags: { name: "tag", example: "product:42", help: "Drops the responses and values that have this tag." },
  keys: { name: "key", example: "user:42", help: "Drops the value that Fetch keeps under this key." },
};

// perform shows in output what work returns, or why it failed.
async function perform(form, output, work) {
  const button = $(".primary", form), focused = document.activeElement;
  button.disabled = true;
  output.replaceChildren();
  try {
    output.replaceChildren(...(await work()).filter(Boolean));
  } catch (error) {
    output.replaceChildren(el("p", "notice bad", error.message));
  }
  button.disabled = false;
  if (focused === button) button.focus();
}

function confirmed(question) {
  const dialog = $("#confirm");
  fill($("#confirm-title"), question);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => { dialog.onclose = () => resolve(dialog.returnValue === "yes"); });
}

async function invalidate(order) {
  try {
    return await api("invalidate", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(order) });
  } finally {
    if ($("#lookup-result dl") && $("#lookup-url").value) lookUp(); // it may show what was just dropped
  }
}

function showKind() {
  const kind = kinds[$("#kind").value];
  $("#target").placeholder = kind.example;
  fill($("#kind-help"), kind.help);
}

function propose(kind, target) {
  $("#kind").value = kind;
  $("#target").value = target;
  showKind();
  $("#invalidate-result").replaceChildren();
  $("#target").focus();
}

// absolute spells a URL as a browser would send it. The server names the fault in any other text.
function absolute(text) {
  const full = text.startsWith("/") ? location.origin + text : text;
  if (!/^https?:\/\//i.test(full) || !URL.canParse(full)) return text;
  const url = new URL(full);
  return url.origin + url.pathname + url.search;
}

function reachesRoot(kind, target) {
  const url = absolute(target);
  if (kind === "tags" || kind === "keys" || !URL.canParse(url)) return false;
  return /^(\/|%2f)*$/i.test(new URL(url).pathname) || (kind === "routes" && /^\/+(\*|\{\w+\.\.\.\})/.test(target));
}

$("#invalidate").onsubmit = async (event) => {
  event.preventDefault();
  const kind = $("#kind").value, target = $("#target").value.trim();
  if (reachesRoot(kind, target) && !(await confirmed(`Drop every response under ${target}?`))) return;
  perform($("#invalidate"), $("#invalidate-result"), async () => {
    const { invalidated } = await invalidate({ [kind]: [target] });
    return [el("p", "notice good", `Dropped the ${kinds[kind].name} `, el("code", "", invalidated[kind][0]))];
  });
};

$("#drop-all").onclick = async () => {
  if (!(await confirmed("Drop every response and value?"))) return;
  perform($("#invalidate"), $("#invalidate-result"), async () => {
    await invalidate({ all: true });
    return [el("p", "notice good", "Dropped everything.")];
  });
};

function lookupHeaders() {
  const headers = new Headers();
  $("#lookup-headers").value.split("\n").forEach((line, i) => {
    if (!line.trim()) return;
    const [, name, value] = line.trim().match(/^([\w!#$%&'*+.^`|~-]+):([\t -~]*)$/) ?? [];
    if (!name) throw new Error(`Line ${i + 1} of the headers is not "Name: value" in ASCII.`);
    headers.append(`X-Lookup-${name}`, value);
  });
  return headers;
}

function describe(found, url) {
  const entry = found.entry, badges = (texts) => texts.map((text) => badge("", text));
  const [tone, state, note] = {
    fresh: ["good", "Fresh"],
    stale: ["warn", "Stale"],
    absent: ["", "Not cached", found.vary ? "Other variants may be. Give the headers that it varies on." : "The host and the query are part of the key."],
    bypass: ["warn", `Bypassed: ${found.reason}`, found.advice],
    unknown: ["", "Unknown", "This node has served no route that matches, or the route has a Key or TagsFunc option."],
  }[found.state];
  const drop = entry && el("button", "", "Invalidate this path…");
  if (drop) Object.assign(drop, { type: "button", onclick: () => propose("paths", new URL(url).pathname) });
  return [
    el("dl", "", ...facts([
      ["State", badge(tone, state), found.loading && badge("", "filling now")],
      found.route && ["Route", el("code", "", found.route)],
      entry && ["Response", `status ${entry.status}, ${bytes(entry.bytes)}`],
      entry && ["Age", duration(entry.age_seconds)],
      entry && ["TTL", `${duration(entry.ttl_seconds)}, `,
        entry.remaining_seconds > 0 ? `${duration(entry.remaining_seconds)} left` : `ended ${duration(-entry.remaining_seconds)} ago`],
      entry?.ttl_history_seconds && ["Adaptive TTLs", entry.ttl_history_seconds.map((s) => duration(s).replaceAll(" ", "\u00a0")).join(" → ")],
      entry?.ttl_history_seconds && ["Changes seen", count(entry.changes)],
      entry?.tags && ["Tags", ...badges(entry.tags)],
      entry?.values && ["Built from values", ...badges(entry.values)],
      found.vary && ["Varies on", ...badges(found.vary)],
    ])),
    note && el("p", "muted", note),
    drop,
  ];
}

function lookUp() {
  perform($("#lookup"), $("#lookup-result"), async () => {
    const url = absolute($("#lookup-url").value.trim());
    return describe(await api(`lookup?${new URLSearchParams({ url })}`, { headers: lookupHeaders() }), url);
  });
}

$("#lookup").onsubmit = (event) => { event.preventDefault(); lookUp(); };
$("#confirm-yes").onclick = () => $("#confirm").close("yes");
$("#confirm-no").onclick = () => $("#confirm").close();
$("#kind").onchange = showKind;
showKind();
