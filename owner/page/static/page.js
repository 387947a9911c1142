// What the reader has chosen, and keeping the page in step with the history.

import { Refusal, ask, forgetUnused, held, order } from "./api.js";
import { Charts } from "./charts.js";
import { showDevice } from "./device.js";
import { showAlerts, showHome, showProblems } from "./lists.js";
import { byId, fromNow, linkTo } from "./words.js";

const POLL_MILLISECONDS = 1500;
const REST = 10; // times as long as an update took, so that a large site keeps its processor
const AT_A_TIME = 48;
const MAX_LISTED = 5000;
const MAX_PROBLEMS = 8;
const MAX_PANELS = 16;
const SHORTEST_RANGE = 0.01;
const REVEALED_BLOCKS = 30;
const DAY = 86400;

const view = {
  range: null, // up to the newest data, as it grows
  span: null, // how far back that reaches; by default a day for live streams
  statistic: "mean",
  limit: AT_A_TIME,
  alerts: AT_A_TIME,
};
let shown = { problems: [] };
const charts = new Charts((range) => change(range ? { range } : { range, span: Infinity }));

function followLink() {
  const place = new URLSearchParams(location.hash.slice(1));
  const stream = place.get("stream");
  const device = place.get("device") ?? stream?.split("/")[0] ?? null;
  const isElsewhere = device !== view.device;
  if (isElsewhere) Object.assign(view, { range: null, span: null, alerts: AT_A_TIME, moveFocus: "device" in view });
  if (device) byId("search").value = "";
  byId("said").textContent = "";
  change({ device, stream, around: place.has("at") ? Number(place.get("at")) : null });
}

async function act(route, body) {
  const answer = await order(route, body).catch((error) => ({ said: inWords(error), failed: true }));
  byId("said").textContent = answer.said;
  byId("said").className = answer.failed ? "bad" : "good";
  change({});
}

function rangeOf({ extent, sensors }) {
  const span = view.span ?? (sensors.some((sensor) => sensor.health?.live) ? DAY : Infinity);
  const [since, until] = view.range ?? [Math.max(extent[0], extent[1] - span), extent[1]];
  return [since, Math.max(until, since + SHORTEST_RANGE)];
}

async function updateCharts({ stream, statistic }, device) {
  const inUse = device.sensors.filter((sensor) => !sensor.revoked && !sensor.health.retired);
  const chosen = device.sensors.filter((sensor) => sensor.name === stream);
  const sensors = chosen.length ? chosen : inUse.length ? inUse : device.sensors;
  if (view.around !== null && device.extent) {
    const reach = REVEALED_BLOCKS * Math.max(...sensors.map((sensor) => sensor.block_seconds ?? 0));
    const range = [Math.max(device.extent[0], view.around - reach), Math.min(device.extent[1], view.around + reach)];
    Object.assign(view, { range: range[0] < range[1] ? range : null, around: null });
  }
  const found = [];
  for (const sensor of device.extent ? sensors.slice(0, MAX_PANELS) : []) {
    const [since, until] = rangeOf(device);
    const query = { stream: sensor.name, points: charts.points, since, until };
    const labels = device.history.map((incident) => incident.label);
    found.push({ sensor, chart: await held([sensor.revision, sensor.unit, labels], "chart", query) });
  }
  charts.show(found, sensors.length > 1 ? statistic : null, device.history, sensors.length - MAX_PANELS);
  for (const button of byId("statistics").children) button.ariaPressed = button.dataset.statistic === statistic;
  byId("statistics").hidden = sensors.length === 1;
  byId("charts").ariaBusy = isStale;
}

async function update() {
  const { version } = await ask("version");
  const place = { ...view };
  const { device, stream } = place;
  const query = device ? { name: device } : { search: byId("search").value, limit: place.limit };
  shown = await held(version, device ? "device" : "overview", query);
  byId("home").hidden = Boolean(device);
  byId("device").hidden = !device;
  byId("curator").textContent = shown.curator_heard
    ? `Curator heard ${fromNow(shown.curator_heard)}`
    : "Curator not heard yet";
  device ? showDevice(shown, stream, act) : showHome(shown, act, search);
  if (place.moveFocus && document.activeElement !== byId("search"))
    document.querySelector(".column:not([hidden]) [tabindex]").focus();
  if (place.moveFocus && device === view.device) view.moveFocus = false;
  const alerts = await held(version, "alerts", {
    limit: place.alerts,
    ...(stream ? { stream } : device && { device }),
  });
  showAlerts(alerts.alerts);
  byId("older").hidden = !alerts.more || place.alerts >= MAX_LISTED;
  if (device) await updateCharts(place, shown);
  forgetUnused();
}

const inWords = (error) =>
  error instanceof Refusal ? error.message : "this page is out of date, since `hushpoint watch` does not answer";

function showConnection(error) {
  const all = [...(error ? [inWords(error)] : []), ...shown.problems];
  showProblems(
    all.length > MAX_PROBLEMS ? [...all.slice(0, MAX_PROBLEMS), "there are more; see `hushpoint status`"] : all,
  );
  byId("connection").textContent = error ? "Offline" : "Live";
  byId("connection").className = `pill ${error ? "bad" : "good"}`;
}

// One update at a time, so that a slow answer can neither pile up nor overwrite a newer one.
let wake = () => {};
let isStale = false;

async function keepUpdating() {
  for (let isFirst = true; ; isFirst = false) {
    const began = performance.now();
    isStale = false;
    if (!document.hidden || isFirst) await update().then(() => showConnection(), showConnection);
    const rest = Math.min(10 * POLL_MILLISECONDS, Math.max(POLL_MILLISECONDS, REST * (performance.now() - began)));
    if (!isStale) await new Promise((resolve) => setTimeout((wake = resolve), rest));
  }
}

function change(choices) {
  Object.assign(view, choices);
  if ("range" in choices || "device" in choices) byId("charts").ariaBusy = true;
  isStale = true;
  wake();
}

function search(text) {
  byId("search").value = text;
  if (view.device) location.hash = linkTo({});
  change({ limit: AT_A_TIME });
}

// `shift` is a share of the range. It stays within the data, and at its full length it follows new data again.
function move(scale, shift) {
  if (!shown.extent) return;
  const [first, last] = shown.extent;
  const [since, until] = rangeOf(shown);
  const length = Math.max(SHORTEST_RANGE, (until - since) * scale);
  const start = Math.max(first, Math.min(last - length, (since + until - length) / 2 + shift * length));
  change(length >= last - first ? { range: null, span: Infinity } : { range: [start, start + length] });
}

byId("zoom-in").onclick = () => move(0.5, 0);
byId("zoom-out").onclick = () => move(2, 0);
byId("earlier").onclick = () => move(1, -0.5);
byId("later").onclick = () => move(1, 0.5);
byId("zoom-day").onclick = () => change({ range: null, span: DAY });
byId("zoom-all").onclick = () => change({ range: null, span: Infinity });
for (const button of byId("statistics").children) button.onclick = () => change({ ...button.dataset });
for (const id of ["more-incidents", "more-devices"]) {
  byId(id).onclick = () => change({ limit: Math.min(MAX_LISTED, 2 * view.limit) });
}
byId("older").onclick = () => change({ alerts: Math.min(MAX_LISTED, 2 * view.alerts) });
byId("search").oninput = (event) => search(event.target.value);
document.onkeydown = (event) => {
  if (event.key !== "/" || event.target === byId("search")) return;
  event.preventDefault();
  byId("search").focus();
};
document.onvisibilitychange = () => change({});
window.onhashchange = followLink;
followLink();
keepUpdating();
