// A device: its state, its incidents, its sensors, and the health of one of them.

import { incidentItem, muteControls, mutedPill } from "./incidents.js";
import {
  STATES,
  byId,
  counted,
  element,
  fill,
  fromNow,
  item,
  lasting,
  link,
  moment,
  pill,
  secondsOf,
} from "./words.js";

const VERDICTS = { change: "Change", "no-change": "No change", inconclusive: "Inconclusive", failed: "Failed" };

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

function showHealth(stream) {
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
  byId("plan").textContent = `${stream.name} · ${stream.revoked ? "revoked · " : ""}uplink ${stream.uplink} · ${kind}`;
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

export function showDevice(device, stream, act) {
  const { name, sensors, muted_until: until } = device;
  byId("name").textContent = name;
  const pills = [
    ...(device.state === "muted" && until ? [] : [pill(STATES[device.state])]),
    ...(until ? [mutedPill(until)] : []),
  ];
  fill(
    byId("state"),
    pills.map((each) => item("", each)),
  );
  fill(byId("device-actions"), [item(name, element("div", "actions", muteControls(name, name, until, act)))]);
  const listed = (isOpen) =>
    device.history
      .filter((incident) => device.incidents.includes(incident.id) === isOpen)
      .map((incident) => incidentItem(incident, act, { withMute: false }));
  fill(byId("open-incidents"), listed(true));
  fill(byId("past-incidents"), listed(false));
  byId("past").hidden = !listed(false).length;
  const chosen = sensors.length === 1 ? sensors[0] : sensors.find((sensor) => sensor.name === stream);
  const choice = (key, place, isChosen, ...children) => {
    const made = link(key, "chip", place, ...children);
    made.ariaCurrent = isChosen;
    return item(key, made);
  };
  const choices = sensors.map((sensor) => {
    const own = sensor.name.slice(name.length + 1);
    const state = device.streams[own];
    return choice(
      sensor.name,
      { stream: sensor.name },
      sensor === chosen,
      own,
      ...(state === "well" ? [] : [pill(STATES[state])]),
    );
  });
  fill(
    byId("sensors"),
    sensors.length > 1 ? [choice("all", { device: name }, !chosen, "All sensors"), ...choices] : [],
  );
  byId("plan").hidden = byId("health").hidden = !chosen;
  if (chosen) showHealth(chosen);
}
