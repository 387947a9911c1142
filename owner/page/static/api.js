// Questions to `hushpoint watch`, and orders for it.

const token = new URLSearchParams(location.search).get("token");
const headers = { Authorization: `Bearer ${token}` };
let answers = new Map();
let used = new Map();

export class Refusal extends Error {}

async function send(address, options) {
  const response = await fetch(`api/${address}`, options);
  if (!response.ok) throw new Refusal(await response.text());
  return response.json();
}

export const ask = (route, query = {}) => send(`${route}?${new URLSearchParams(query)}`, { headers });

export const order = (route, body) =>
  send(route, {
    method: "POST",
    headers: { ...headers, "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });

// Asks again only when the question, or the version of its answer, differs.
export async function held(version, route, query) {
  const key = JSON.stringify([version, route, query]);
  used.set(key, answers.get(key) ?? (await ask(route, query)));
  return used.get(key);
}

export function forgetUnused() {
  [answers, used] = [used, new Map()];
}
