// What the server has published, what this tab looks at, and who draws each.

const base = new URL(".", import.meta.url);
const RETRY_MS = 1000;
const ADDRESS_AFTER_MS = 150; // browsers limit how often the address may change

export const state = {};
const drawers = new Map();
const due = new Set();

/** Call `draw` after any of these parts changes, once for all that change together. */
export function on(parts, draw) {
  for (const part of parts.split(" ")) drawers.set(part, [...(drawers.get(part) ?? []), draw]);
}

export function set(part, content) {
  state[part] = content;
  for (const draw of drawers.get(part) ?? []) {
    if (due.has(draw)) continue;
    due.add(draw);
    queueMicrotask(() => {
      due.delete(draw);
      draw();
    });
  }
}

export function connect() {
  const socket = new WebSocket(new URL("updates", base).href.replace("http", "ws"));
  socket.onopen = () => set("offline", false);
  socket.onmessage = ({ data }) => {
    const { part, content } = JSON.parse(data);
    set(part, content);
  };
  socket.onclose = () => {
    set("offline", true);
    setTimeout(connect, RETRY_MS);
  };
}

/** The server has read a request, and says no. Unless that is final, it may say yes later. */
export class Refusal extends Error {}

export async function ask(action, content = {}, signal) {
  const response = await fetch(new URL(`do/${action}`, base), { method: "POST", body: JSON.stringify(content), signal });
  if (response.status === 400) {
    const { error, is_final } = await response.json();
    throw Object.assign(new Refusal(error), { isFinal: is_final });
  }
  if (!response.ok) throw new Error("The server refuses this page. Open the address that it printed.");
  return (await response.json()).answer;
}

// The address keeps these parts: the open recording, its span, the signals, the event and the tab.
const KEPT = {
  open: (x) => typeof x.recording === "string" && Number.isInteger(x.data),
  span: (x) => Array.isArray(x) && x.length === 2 && x.every(Number.isFinite) && x[0] < x[1],
  plotted: (x) => Array.isArray(x) && x.every((name) => typeof name === "string"),
  picked: (x) => typeof x.outcome === "string" && Number.isFinite(x.time_s ?? 0),
  overlay: (x) => x === true,
  tab: (x) => typeof x === "string",
};

export function readAddress() {
  const fields = new URLSearchParams(location.hash.slice(1));
  for (const [part, isValid] of Object.entries(KEPT)) {
    try {
      const content = JSON.parse(fields.get(part));
      set(part, content !== null && isValid(content) ? content : null);
    } catch {
      set(part, null);
    }
  }
}

let addressTimer;
on(Object.keys(KEPT).join(" "), () => {
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => {
    const fields = Object.keys(KEPT).filter((part) => state[part]).map((part) => [part, JSON.stringify(state[part])]);
    history.replaceState(null, "", `#${new URLSearchParams(fields)}`);
  }, ADDRESS_AFTER_MS);
});
addEventListener("hashchange", readAddress);

export const isOpen = (row) => state.open?.data === row.data && state.open.recording === row.recording;
