// Elements and wording. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export const STATES = {
  silent: ["Silent", "bad"],
  incident: ["Incident", "change"],
  unknown: ["Unknown", "warn"],
  muted: ["Muted", ""],
  learning: ["Learning", ""],
  waiting: ["Waiting", ""],
  well: ["Well", "good"],
  retired: ["Retired", ""],
};

const keyed = (key, made) => ((made.dataset.key = key), made);

export const pill = ([label, tone]) => element("span", `pill ${tone}`, label);
export const item = (key, ...children) => keyed(`item ${key}`, element("li", "", ...children));
export const button = (key, text, onclick) => keyed(key, Object.assign(element("button", "", text), { onclick }));
export const linkTo = (place) => `#${new URLSearchParams(place)}`;
export const link = (key, className, place, ...children) =>
  keyed(key, Object.assign(element("a", className, ...children), { href: linkTo(place) }));

const shown = new WeakMap();

// Rebuilding a list would take away the reader's focus and choices, so it is done only on a change, and they are put back.
export function fill(list, items) {
  const content = items.map((each) => each.outerHTML).join("");
  if (shown.get(list) === content) return;
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  const [focusedItem, choices] = [focused?.closest("li"), [...list.querySelectorAll("select")]];
  shown.set(list, content);
  list.replaceChildren(...items);
  const twin = (old) => [...list.querySelectorAll("[data-key]")].find((each) => each.dataset.key === old.dataset.key);
  for (const choice of choices.filter((each) => each.selectedIndex && twin(each))) twin(choice).value = choice.value;
  if (!focused) return;
  const near = twin(focusedItem)?.querySelector("a, button") ?? list.closest(".column")?.querySelector("[tabindex]");
  (twin(focused) ?? near)?.focus({ preventScroll: true });
}

export const secondsOf = (iso) => Date.parse(iso) / 1000;

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function lasting(seconds) {
  for (const [unit, size] of [
    ["day", 86400],
    ["hour", 3600],
  ]) {
    if (seconds >= 2 * size) return counted(Math.round(seconds / size), unit);
  }
  return seconds >= 60 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds)} s`;
}

export function fromNow(iso) {
  const ahead = secondsOf(iso) - Date.now() / 1000;
  if (Math.abs(ahead) < 60) return ahead > 0 ? "within a minute" : "just now";
  return ahead > 0 ? `in ${lasting(ahead)}` : `${lasting(-ahead)} ago`;
}

export function moment(seconds) {
  const date = new Date(seconds * 1000);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  const day = date.toLocaleDateString(undefined, { year, month: "short", day: "numeric" });
  return `${day}, ${date.toLocaleTimeString(undefined, { hourCycle: "h23" })}`;
}

// With enough digits to tell apart values that differ by `step`.
export function figure(value, step) {
  const size = Math.abs(value);
  const digits = step > 0 && size > 0 ? Math.floor(Math.log10(size)) - Math.floor(Math.log10(step)) + 2 : 4;
  const rounded = Number(value.toPrecision(Math.min(15, Math.max(digits, 1))));
  return size >= 1e9 || (size > 0 && size < 1e-4) ? rounded.toExponential() : String(rounded);
}
