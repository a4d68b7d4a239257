const pollEvery = 1000, fewRoutes = 12, maxProcesses = 16;
const histories = new Map(); // by process, since a load balancer may pick another for each poll
const cluster = { samples: [], nodes: new Map() }; // its history, and each node's last counts and rates
const rows = new Map(); // by route
const view = { routes: [], advice: {}, sort: "requests", descending: true, all: false };

// summarize leaves writes out of the reads, and so out of the hit ratio.
function summarize(raw) {
  raw = { checked: 0, mismatches: {}, findings: [], ...raw };
  const { method: writes = 0, ...bypasses } = raw.bypasses;
  const causes = { ...raw.not_stored };
  for (const [name, n] of Object.entries(bypasses)) causes[name] = (causes[name] ?? 0) + n;
  const t = { hit: raw.local_hits + raw.shared_hits + raw.coalesced, stale: raw.stale, miss: raw.misses, bypass: sum(Object.values(bypasses)) };
  t.reads = sum(Object.values(t));
  return {
    ...t, raw, writes, route: raw.route, requests: t.reads + writes, ratio: hitRatio(t), saved: raw.time_saved_seconds,
    fill: raw.fill_time.sum_seconds / raw.fill_time.count, uncached: sum(Object.values(causes)),
    wrong: sum(Object.values(raw.mismatches)), reasons: Object.entries(causes).sort((a, b) => b[1] - a[1]),
  };
}

// record adds the rates since the last poll to the process's history.
function record(stats, totals) {
  const id = `${stats.node} ${stats.since}`, at = stats.uptime_seconds;
  if (!histories.has(id)) histories.set(id, { samples: [] });
  const history = histories.get(id), last = history.last;
  if (histories.size > maxProcesses) histories.delete(histories.keys().next().value);
  if (last && at > last.at) {
    const sample = { at };
    for (const name of [...Object.keys(outcomes), "reads"]) sample[name] = (totals[name] - last[name]) / (at - last.at);
    history.samples = [...history.samples, sample].filter((s) => at - s.at <= maxSpan);
    if (stats.store.errors > last.errors) history.failedAt = at;
  }
  history.last = { ...totals, at, errors: stats.store.errors };
  return history;
}

// recordCluster adds up the nodes' rates. A node's rate holds until newer counts of it come.
function recordCluster(nodes) {
  const series = Object.keys(outcomes), at = performance.now() / 1000;
  cluster.nodes = new Map(nodes.map((node) => {
    const id = `${node.node} ${node.since}`, last = cluster.nodes.get(id), passed = node.uptime_seconds - last?.uptime_seconds;
    if (!last || passed < 0.5) return [id, last ?? node];
    return [id, { ...node, rates: Object.fromEntries(series.map((name) => [name, (node[name] - last[name]) / passed])) }];
  }));
  const rates = [...cluster.nodes.values()].map((node) => node.rates).filter(Boolean);
  if (!rates.length) return;
  const sample = Object.fromEntries(series.map((name) => [name, sum(rates.map((r) => r[name]))]));
  cluster.samples = [...cluster.samples, { ...sample, at, reads: readsOf(sample) }].filter((s) => at - s.at <= maxSpan);
}

function tally(stats) {
  const routes = stats.routes.filter((raw) => !raw.admin).map(summarize).filter((r) => r.requests > 0);
  const totals = Object.fromEntries([...Object.keys(outcomes), "reads", "writes", "saved", "wrong"].map((name) => [name, sum(routes.map((r) => r[name]))]));
  return { routes, totals };
}

function show(own) {
  const nodes = own.cluster?.nodes ?? [], whole = nodes.length > 1 && $("#scope").value === "all", stats = whole ? own.cluster : own;
  const { routes, totals } = tally(stats), history = record(own, tally(own).totals);
  recordCluster(nodes);
  const samples = (whole ? cluster : history).samples, shadowed = routes.filter((r) => r.raw.shadow);
  const rehearsed = sum(shadowed.map((r) => r.hit + r.stale)), served = totals.hit + totals.stale - rehearsed;
  const tile = (id, value, note) => { fill($(`#${id}`), value); fill($(`#${id}-note`), note); };

  fill($("#node"), whole ? `Counts are those of ${nodes.length} nodes`
    : `Counts are this node's alone: ${own.node || "unnamed"}, up ${duration(Math.ceil(own.uptime_seconds))}`);
  $("#scope").hidden = nodes.length < 2;
  $("#nodes").hidden = whole || histories.size < 2;
  tile("ratio", percent(hitRatio(totals)), !totals.reads ? "no reads yet" : `${count(served)} served from the cache${rehearsed ? `, ${count(rehearsed)} in shadow` : ""}`);
  tile("requests", count(totals.reads + totals.writes), `${count(totals.reads)} reads, ${count(totals.writes)} writes`);
  tile("saved", duration(totals.saved), rehearsed ? `${duration(sum(shadowed.map((r) => r.saved)))} of it only in shadow`
    : `${duration(sum(routes.map((r) => r.raw.fill_time.sum_seconds)))} spent on fills`);
  tile("invalidations", count(stats.invalidations), `${count(stats.pending_invalidations)} pending, ${count(stats.invalidation_errors)} retried`);
  drawTraffic(samples);
  drawRatio(samples);
  Object.assign(view, { routes, advice: stats.advice });
  showRoutes();
  showChecks(routes);
  showNodes(nodes);
  showStore(stats.store);
  showSources(stats.sources ?? []);

  const behind = stats.pending_invalidations ? " Other nodes have yet to hear of some invalidations, which are being retried." : "";
  const leaking = routes.filter((r) => r.raw.quarantined).map((r) => r.route).join(", ");
  if (stats.store.breaker_open) showHealth("bad", "Store down", `The store keeps failing, so requests go to their handlers without it.${behind}`);
  else if (leaking) showHealth("bad", "Route in quarantine", `One client was served another's response. No longer cached by the nodes that found out: ${leaking}`);
  else if (behind) showHealth("warn", "Invalidations pending");
  else if (own.uptime_seconds - history.failedAt < 60) showHealth("warn", "Recent store errors");
  else if (totals.wrong) showHealth("warn", "Mismatches found");
  else if (!totals.reads) showHealth("", "Waiting for requests");
  else if (!totals.hit && !totals.stale) showHealth("warn", "No hits yet");
  else if (!served) showHealth("", "In shadow");
  else showHealth("good", "Working");
}

function showHealth(tone, label, trouble = "") {
  $("#health").className = `badge ${tone}`;
  fill($("#health"), label);
  fill($("#trouble"), trouble);
  $("#trouble").hidden = !trouble;
}

const tail = (timing) => (timing.p99_under_seconds ? `≤ ${duration(timing.p99_under_seconds)}` : timing.count ? "> 10 s" : "–");

function showStore(store) {
  const shared = store.shared, bounded = store.max_bytes > 0;
  fill($("#reach"), shared ? "on all nodes" : "in this process");
  fill($("#store dl"), ...facts([
    ["Kind", !shared ? "This process's memory" : bounded ? "Shared, with an L1" : "Shared"],
    shared && ["Breaker", store.breaker_open ? badge("bad", "open: not calling") : badge("good", "closed")],
    shared && ["Latency", store.latency.count ? `${duration(store.latency.sum_seconds / store.latency.count)}, p99 ${tail(store.latency)}` : "–"],
    shared && ["Errors", `${count(store.errors)} of ${count(store.latency.count)} calls`],
    bounded && ["Memory", bar({ hit: store.bytes / store.max_bytes }), `${bytes(store.bytes)} of ${bytes(store.max_bytes)}`],
    bounded && ["Entries", count(store.entries)],
    bounded && ["Evictions", count(store.evictions)],
  ]));
}

function showSources(sources) {
  $("#sources").hidden = !sources.length;
  fill($("#sources div"), ...sources.flatMap((source) => {
    const share = (n) => badge(n / source.statements >= 0.1 ? "warn" : "", percent(n / source.statements));
    return [
      el("dl", "", ...facts([
        ["Name", el("code", "", source.name)], ["Statements", count(source.statements)],
        ["Without a context", share(source.without_context)], ["Not understood", share(source.not_understood)],
      ])),
      source.without_context > 0 && el("p", "muted", "A read without its request's context counts for every handler that is running. Pass the context for more hits under load."),
      source.not_understood > 0 && el("p", "muted", "A statement that is not understood is taken to touch every table. Look for procedures, dynamic SQL and temporary tables."),
    ];
  }));
}

function compareRoutes(a, b) {
  const value = (r) => (Number.isNaN(r[view.sort]) ? -1 : r[view.sort]);
  const order = view.sort === "route" ? a.route.localeCompare(b.route) : value(a) - value(b);
  return (view.descending ? -order : order) || a.route.localeCompare(b.route);
}

function showRoutes() {
  const table = $("#routes table"), filter = $("#filter").value.trim().toLowerCase();
  const matching = view.routes.filter((r) => r.route.toLowerCase().includes(filter)).sort(compareRoutes);
  const shown = (view.all ? matching : matching.slice(0, fewRoutes)).map(routeRow), focused = document.activeElement;
  if (shown.length !== table.tBodies.length || shown.some((body, i) => body !== table.tBodies[i])) {
    table.replaceChildren(table.tHead, ...shown);
    if (table.contains(focused)) focused.focus({ preventScroll: true });
  }
  for (const th of table.tHead.rows[0].cells) {
    th.ariaSort = th.dataset.sort !== view.sort ? null : view.descending ? "descending" : "ascending";
  }
  table.hidden = !shown.length;
  $("#no-routes").hidden = !table.hidden;
  fill($("#no-routes"), view.routes.length ? "No route matches the filter." : "Routes appear here once a request has passed through the cache on this node.");
  $("#more").hidden = matching.length <= fewRoutes;
  fill($("#more"), view.all ? "Show fewer" : `Show all ${count(matching.length)} routes`);
}

function newRow(route) {
  const name = el("button", "name", el("code", "", route)), counts = el("dl"), reasons = el("div", "reasons");
  const drop = route.startsWith("/") && el("button", "", "Invalidate this route…");
  const detail = el("tr", "detail", el("td", "", el("div", "", counts, reasons, drop)));
  const cells = [["number", "Requests"], ["share", "Hit ratio"], ["number", "Mean fill"], ["number", "Saved"]].map(([className, label]) => {
    const cell = el("td", className);
    cell.dataset.label = label;
    return cell;
  }).concat(el("td", "why"));
  detail.firstChild.colSpan = 6;
  detail.hidden = true;
  name.onclick = () => { detail.hidden = !detail.hidden; showRoutes(); };
  if (drop) drop.onclick = () => propose("routes", route);
  return { name, cells, detail, counts, reasons, body: el("tbody", "", el("tr", "summary", el("td", "", name), ...cells), detail) };
}

function routeRow(r) {
  if (!rows.has(r.route)) rows.set(r.route, newRow(r.route));
  const row = rows.get(r.route), raw = r.raw, [requests, ratio, fillTime, saved, why] = row.cells;
  const explain = ([name, n]) => [badge(n / r.reads >= 0.1 ? "warn" : "", `${name} ${percent(n / r.reads)}`), el("span", "muted", view.advice[name])];
  fill(requests, count(r.requests));
  fill(ratio, el("span", "", percent(r.ratio)), r.reads && bar(Object.fromEntries(Object.keys(outcomes).map((name) => [name, r[name] / r.reads]))));
  fill(fillTime, duration(r.fill));
  fill(saved, r.saved ? duration(r.saved) : "–");
  fill(why, ...(r.uncached ? explain(r.reasons[0]) : r.reads ? [] : [el("span", "muted", "Only writes so far.")]),
    raw.shadow && el("div", "", badge("", "shadow"), el("span", "muted", "Hits are counted, not served.")),
    raw.refresh_failures && el("div", "", badge("bad", `${count(raw.refresh_failures)} of ${count(raw.refreshes)} refreshes failed`)));
  row.name.ariaExpanded = String(!row.detail.hidden);
  if (row.detail.hidden) return row.body;

  fill(row.counts, ...facts([
    ["Local hits", raw.local_hits], ["Shared hits", raw.shared_hits], ["Coalesced", raw.coalesced], ["Stale", r.stale], ["Misses", r.miss],
    ["Store failed", raw.retries], ["Bypasses", r.bypass], ["Writes", r.writes], ["Refreshes", raw.refreshes], ["Failed refreshes", raw.refresh_failures],
  ].map(([name, n]) => [name, count(n)]).concat([["Fill p99", tail(raw.fill_time)]])));
  row.reasons.hidden = r.reasons.length < 2;
  fill(row.reasons, ...r.reasons.slice(1).map((reason) => el("p", "why", ...explain(reason))));
  return row.body;
}

async function poll() {
  try {
    if (!document.hidden) {
      show(await api("stats"));
      $("main").classList.remove("outdated");
    }
  } catch (error) {
    showHealth("bad", "Disconnected", `${error.message} The figures below are out of date; trying again.`);
    $("main").classList.add("outdated");
  }
  setTimeout(poll, pollEvery);
}

for (const th of $("#routes thead tr").cells) {
  $("button", th).onclick = () => {
    view.descending = th.dataset.sort === view.sort ? !view.descending : th.dataset.sort !== "route";
    view.sort = th.dataset.sort;
    showRoutes();
  };
}
$("#filter").oninput = showRoutes;
$("#more").onclick = () => { view.all = !view.all; showRoutes(); };
poll();

