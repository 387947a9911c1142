// Incidents, and what a reader can do about one.

import { button, element, item, link, moment, pill, secondsOf } from "./words.js";

const MUTES = { "1h": "1 hour", "8h": "8 hours", "1d": "1 day", "1w": "1 week" };
const ENDINGS = {
  back: ["Over", "good"],
  lasted: ["New state has lasted", "warn"],
  normal: ["Normal", "good"],
  retired: ["Retired", ""],
};
const ROLES = ["curator", "owner"];

export const mutedPill = (until) => pill([`Muted until ${moment(secondsOf(until))}`, ""]);

export function muteControls(key, target, until, act) {
  if (until) return button(`${key} mute`, "Unmute", () => act("unmute", { target }));
  const choices = Object.entries(MUTES).map(([value, text]) => Object.assign(element("option", "", text), { value }));
  const span = element("select", "", ...choices);
  span.ariaLabel = `How long to mute ${target}`;
  span.dataset.key = `${key} span`;
  return element(
    "span",
    "mute",
    button(`${key} mute`, "Mute for", () => act("mute", { target, span: span.value })),
    span,
  );
}

export function incidentItem(incident, act, { withMute }) {
  const { id, device, label } = incident;
  const tone = incident.kind === "change" ? "change" : "bad";
  const at = incident.kind === "change" ? { at: secondsOf(incident.began) } : {};
  const title = ROLES.includes(device) ? incident.title : link(`${id} open`, "", { device, ...at }, incident.title);
  const pills = [
    incident.open ? pill(["Open", tone]) : incident.ending && pill(ENDINGS[incident.ending]),
    label === "fault" ? pill(["Real fault", "bad"]) : incident.acknowledged && !label && pill(["Acknowledged", ""]),
    withMute && incident.muted_until && mutedPill(incident.muted_until),
  ];
  const about = (route, text) => button(`${id} ${route}`, text, () => act(route, { incident: id }));
  const actions = [
    !incident.acknowledged && !["back", "retired"].includes(incident.ending) && about("acknowledge", "Acknowledge"),
    incident.live && label !== "normal" && about("normal", "This is normal"),
    incident.live && label !== "fault" && about("fault", "Real fault"),
    withMute && muteControls(id, device, incident.muted_until, act),
  ];
  const when = `Since ${moment(secondsOf(incident.began))}${incident.ended ? `, until ${moment(secondsOf(incident.ended))}` : ""}`;
  const made = item(
    id,
    element("div", "title", element("h3", "", title), ...pills.filter(Boolean)),
    ...incident.lines.map((line) => element("p", "line", line)),
    element("div", "heading", element("time", "faint", when), element("div", "actions", ...actions.filter(Boolean))),
  );
  made.className = incident.acknowledged || ["back", "retired"].includes(incident.ending) ? "" : tone;
  return made;
}
