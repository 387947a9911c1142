// The streams, one stream's health, and the alerts.

import { byId, counted, element, fromNow, lasting, moment, secondsOf } from "./words.js";

const MAX_LISTED = 200;
const FEWEST_FILTERED = 9;
const RECENT_SECONDS = 86400;
const KINDS = {
  change: ["Change", "change"],
  inconclusive: ["Inconclusive", "warn"],
  "missing-rows": ["Missing rows", "warn"],
  silent: ["Silent", "bad"],
  resumed: ["Resumed", "good"],
  resolved: ["Resolved", "good"],
  problem: ["Problem", "bad"],
};
const VERDICTS = { change: "Change", "no-change": "No change", inconclusive: "Inconclusive", failed: "Failed" };

const shown = new WeakMap();

// Rebuilding a list that has not changed would take away the reader's focus and selection.
function fill(list, items) {
  const content = items.map((item) => item.outerHTML).join("");
  if (shown.get(list) === content) return;
  const focused = list.contains(document.activeElement) && document.activeElement.dataset.key;
  shown.set(list, content);
  list.replaceChildren(...items);
  [...list.querySelectorAll("button")].find((button) => button.dataset.key === focused)?.focus({ preventScroll: true });
}

function stateOf(stream) {
  if (stream.revoked) return ["Revoked", ""];
  if (stream.silent) return ["Silent", "bad"];
  if (stream.health?.duplicate_agent) return ["Two agents", "bad"];
  const live = stream.health?.live;
  if (live?.incident) return ["Incident", "change"];
  if (live) return live.learning ? ["Learning", ""] : ["Steady", "good"];
  if (["failed", "inconclusive"].includes(stream.last_window)) return [VERDICTS[stream.last_window], "warn"];
  const isRecent = stream.last_change && Date.now() / 1000 - secondsOf(stream.last_change) < RECENT_SECONDS;
  if (isRecent || stream.last_window === "change") return ["Changed", "change"];
  return stream.last_window ? ["Steady", "good"] : ["Waiting", ""];
}

const pill = ([label, tone]) => element("span", `pill ${tone}`, label);

function row(className, key, onClick, ...children) {
  const inner = element(onClick ? "button" : "div", className, ...children);
  inner.dataset.key = key;
  inner.onclick = onClick;
  return element("li", "", inner);
}

export function showStreams(streams, chosen, choose) {
  const wanted = byId("filter").value.trim().toLowerCase();
  const matching = streams.filter((stream) => `${stream.name} ${stateOf(stream)[0]}`.toLowerCase().includes(wanted));
  const items = matching.slice(0, MAX_LISTED).map((stream) => {
    const heard = stream.health?.last_row ? `last row ${fromNow(stream.health.last_row)}` : "no rows yet";
    const detail = [stream.changes && counted(stream.changes, "change"), stream.health && heard].filter(Boolean);
    const name = element("span", "name", stream.name);
    name.title = stream.name;
    const parts = [name, pill(stateOf(stream)), element("span", "faint", detail.join(" · "))];
    const item = row("", stream.name, () => choose(stream.name), ...parts);
    item.firstChild.setAttribute("aria-current", stream.name === chosen);
    return item;
  });
  fill(byId("streams"), items);
  const unlisted = matching.length - items.length;
  byId("stream-count").textContent = streams.length.toLocaleString("en");
  byId("filter").hidden = streams.length < FEWEST_FILTERED;
  byId("streams-note").textContent = unlisted
    ? `${unlisted.toLocaleString("en")} more; use the filter.`
    : wanted && !items.length
      ? "No stream matches."
      : "";
}

function nextWindow(health) {
  if (health.windows_waiting) return ["Due", `${counted(health.windows_waiting, "window")} waiting`];
  if (health.ended) return ["None", "the source ended"];
  const toGo = counted(health.rows_until_window, "row");
  const isAhead = health.next_window && secondsOf(health.next_window) > Date.now() / 1000;
  const held = health.rows_on_device ? `, ${health.rows_on_device.toLocaleString("en")} on the device` : "";
  return isAhead ? [fromNow(health.next_window), `${toGo} to go${held}`] : [toGo, `to go${held}`];
}

function padStock(health) {
  if (health.pad_rows === null) return ["Not needed", "uplink ckks"];
  const lasts = health.pad_hours ? `lasts ${lasting(health.pad_hours * 3600)}` : "at the curator";
  return [counted(health.pad_rows, "row"), lasts];
}

function liveState(stream) {
  const { learning, seconds_to_learn: seconds, incident } = stream.health.live;
  const changes = `${counted(stream.changes, "change")} in all`;
  if (incident) return ["Incident", changes];
  return learning ? ["Learning", `for another ${lasting(seconds)} of readings`] : ["Watching", changes];
}

export function showHealth(stream) {
  const { health } = stream;
  const tiles = {
    ...(health && {
      "Last row": health.last_row ? [fromNow(health.last_row), moment(secondsOf(health.last_row))] : ["None yet", ""],
      ...(health.live
        ? { Checks: [`every ${lasting(health.live.check_every)}`, `${counted(health.live.blocks, "block")} so far`] }
        : { "Next window": nextWindow(health) }),
      "Pad stock": padStock(health),
    }),
    ...(health?.live
      ? { State: liveState(stream) }
      : { "Last window": [VERDICTS[stream.last_window] ?? "None yet", `${counted(stream.changes, "change")} in all`] }),
  };
  const kind = health?.live ? "live" : `result ${stream.result}`;
  byId("name").textContent = stream.name;
  byId("plan").textContent = `${stream.revoked ? "revoked · " : ""}uplink ${stream.uplink} · ${kind}`;
  const tile = ([title, [value, detail]]) =>
    element(
      "div",
      "",
      element("dt", "faint", title),
      element("dd", "value what", value),
      element("dd", "faint", detail),
    );
  fill(byId("health"), Object.entries(tiles).map(tile));
}

export function showAlerts(alerts, streams, reveal) {
  const names = new Set(streams.map((stream) => stream.name));
  const items = alerts.map((alert) =>
    row(
      "alert",
      alert.id,
      names.has(alert.stream) ? () => reveal(alert) : null,
      element("span", "name", alert.stream),
      pill(alert.look_back ? ["Look-back", ""] : KINDS[alert.kind]),
      element("span", "what", alert.text),
      element("time", "faint", moment(secondsOf(alert.time))),
    ),
  );
  fill(byId("alerts"), items);
  byId("no-alerts").hidden = alerts.length > 0;
}

export function showProblems(problems) {
  const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? element("code", "", part) : part));
  fill(
    byId("problems"),
    problems.map((problem) => element("li", "", ...withCode(problem))),
  );
}
