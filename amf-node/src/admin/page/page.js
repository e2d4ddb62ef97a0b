// Whatever comes from the API enters the page as a text node.

const PERIOD_MS = 1000;
const PATIENCE_MS = 5000;
// Counting searches all UEs, so it is done rarely, and takes at most a twentieth of the time.
const LEAST_COUNT_PAUSE_MS = 5000;
const COUNT_PAUSE_FACTOR = 20;
const MOST_RAN_NODES = 500;

const $ = (selector) => document.querySelector(selector);
const list = (items) => [...new Set(items)].join(", ") || "–";
const number = (value) => element("td", "number", value?.toLocaleString("en") ?? "–");

let ues = new Map();
// The most UEs that each drain was seen to have left.
const drains = new Map();
let locked = false;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

// Rows that have not changed stay, and with them a selection.
function fill(selector, rows) {
  const cell = (content) => (content?.tagName === "TD" ? content : element("td", "", content ?? "–"));
  const made = rows.map((cells) => element("tr", "", ...cells.map(cell)));
  const shown = $(selector).children;
  if (made.length !== shown.length || made.some((row, n) => !row.isEqualNode(shown[n]))) {
    $(selector).replaceChildren(...made);
  }
}

async function ask(path, patience = PATIENCE_MS) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(patience) });
  locked ||= response.status === 401;
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response.json();
}

function drain({ name, drain, taking_over }) {
  if (!drain) {
    drains.delete(name);
    return taking_over ? "being taken over" : null;
  }
  const max = Math.max(drains.get(name) ?? 1, drain.ues_left);
  drains.set(name, max);
  const bar = element("progress", "");
  if (drain.ues_left > 0) Object.assign(bar, { max, value: max - drain.ues_left });
  return element("td", "", bar, `${drain.phase.toLowerCase()}, ${drain.ues_left.toLocaleString("en")} UEs to move`);
}

function showSet({ nodes, fronts, store, seen_by }) {
  const serving = nodes.filter((node) => node.state === "serving").length;
  const leader = store.leader ? `, led by ${store.leader}` : "";
  $("#summary").textContent = `${serving} of ${nodes.length} AMFs serve · store: ${store.back_end}${leader} · seen by ${seen_by}`;
  fill("#nodes", [...nodes, ...fronts].map((node) => [
    fronts.includes(node) ? `${node.name} (N2 front)` : node.name,
    element("span", `state ${node.state}`, node.state),
    number(ues.get(node.name)),
    number(node.ran_nodes),
    number(node.capacity),
    list(node.tnlas.map((tnla) => tnla.address)),
    node.version,
    drain(node),
  ]));
  fill("#guamis", nodes.flatMap((node) => node.guamis.map(({ guami, failure_backup, removal_backup }) => {
    const id = parseInt(guami.amfId, 16);
    const parts = [id >> 16, (id >> 6) & 0x3ff, id & 0x3f].map(number);
    return [`${guami.plmnId.mcc}-${guami.plmnId.mnc}`, guami.amfId, ...parts, node.name, failure_backup, removal_backup];
  })));
}

function showRan(nodes) {
  const unreached = (node) => Number(node.reached_by.length === 0);
  const shown = nodes.toSorted((a, b) => unreached(b) - unreached(a)).slice(0, MOST_RAN_NODES);
  $("#ran-count").textContent = shown.length < nodes.length ? `${shown.length} of ${nodes.length}` : nodes.length;
  fill("#ran", shown.map((node) => [
    node.id,
    node.name,
    list(node.tais.map((tai) => parseInt(tai.tac, 16))),
    unreached(node) ? element("span", "state failed", "no member") : list(node.reached_by),
  ]));
}

async function refresh() {
  let problem = "";
  try {
    const status = await ask("status?count=false");
    showSet(status);
    showRan(await ask("ran-nodes"));
    $("main").hidden = false;
    if (!status.store.available) problem = `The store does not answer. This is what ${status.seen_by} last knew.`;
  } catch (error) {
    if (!locked) problem = `This node does not answer (${error.message}). Any other member shows the same page.`;
    else if (sessionStorage.getItem("token")) problem = "The token is wrong.";
  }
  Object.assign($("#problem"), { textContent: problem, hidden: !problem });
  $("main").classList.toggle("stale", Boolean(problem) || locked);
  $("#login").hidden = !locked;
  if (!locked) setTimeout(refresh, PERIOD_MS);
}

async function count() {
  const began = performance.now();
  const status = await ask("status", 4 * PATIENCE_MS).catch(() => null);
  ues = new Map(status?.store.available ? status.nodes.map((node) => [node.name, node.ues]) : []);
  if (!locked) setTimeout(count, Math.max(LEAST_COUNT_PAUSE_MS, COUNT_PAUSE_FACTOR * (performance.now() - began)));
}

$("#login").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header can hold nothing else.
  sessionStorage.setItem("token", $("#token").value.trim().replace(/[^!-~]/g, "?"));
  location.reload();
});

count();
refresh();
