// The first screen, the alerts and the problems.

import { incidentItem } from "./incidents.js";
import { STATES, button, byId, counted, element, fill, item, link, moment, pill, secondsOf } from "./words.js";

const KINDS = {
  change: ["Change", "change"],
  inconclusive: ["Inconclusive", "warn"],
  "missing-rows": ["Missing rows", "warn"],
  silent: ["Silent", "bad"],
  resumed: ["Resumed", "good"],
  resolved: ["Resolved", "good"],
  problem: ["Problem", "bad"],
};

function deviceItem({ name, state, muted_until: muted, streams }) {
  const names = Object.keys(streams);
  const detail = names.length > 3 ? counted(names.length, "sensor") : names.join(", ");
  const pills = [pill(STATES[state]), ...(muted && state !== "muted" ? [pill(STATES.muted)] : [])];
  const parts = [element("span", "name", name), element("span", "chips", ...pills), element("span", "faint", detail)];
  return item(name, link(name, "row", { device: name }, ...parts));
}

export function showHome(site, act, search) {
  const { incidents, devices, states } = site;
  const [isEmpty, wanted] = [!Object.keys(states).length, byId("search").value.trim()];
  byId("no-streams").hidden = !isEmpty;
  byId("fleet").hidden = isEmpty;
  byId("attention").hidden = isEmpty && !incidents.length;
  fill(
    byId("incidents"),
    incidents.map((incident) => incidentItem(incident, act, { withMute: true })),
  );
  byId("incident-count").textContent = site.incident_count ? site.incident_count.toLocaleString("en") : "";
  byId("no-incidents").textContent = incidents.length ? "" : wanted ? "No incident matches." : "No open incident.";
  byId("more-incidents").hidden = incidents.length >= site.incident_count;
  const filter = ([state, count]) => {
    const made = button(state, `${count.toLocaleString("en")} ${state}`, () => search(wanted === state ? "" : state));
    made.className = `pill ${STATES[state][1]}`;
    made.ariaPressed = wanted === state;
    return item(state, made);
  };
  fill(byId("states"), Object.entries(states).map(filter));
  fill(byId("devices"), devices.map(deviceItem));
  const unlisted = site.device_count - devices.length;
  byId("devices-note").textContent = unlisted
    ? `${unlisted.toLocaleString("en")} more.`
    : devices.length
      ? ""
      : "No device matches.";
  byId("more-devices").hidden = !unlisted;
}

export function showAlerts(alerts) {
  const items = alerts.map((alert) => {
    const parts = [
      element("span", "name", alert.stream),
      element(
        "span",
        "chips",
        ...(alert.muted ? [pill(STATES.muted)] : []),
        pill(alert.look_back ? ["Look-back", ""] : KINDS[alert.kind]),
      ),
      element("span", "what", alert.text),
      element("time", "faint", moment(secondsOf(alert.time))),
    ];
    const place = { stream: alert.stream, ...(alert.change && { at: secondsOf(alert.time) }) };
    return item(
      alert.id,
      alert.stream.includes("/") ? link(alert.id, "row", place, ...parts) : element("div", "row", ...parts),
    );
  });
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
