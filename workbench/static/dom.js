// Building the page. A string always becomes a text node, so no user's text is ever markup.

export const $ = (id) => document.getElementById(id);

/** Make an element from "tag.class.class", its properties or attributes, and its children. */
export function el(name, properties = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(properties)) {
    if (key === "style") Object.assign(element.style, value);
    else if (key.includes("-") || key === "role") element.setAttribute(key, value);
    else element[key] = value;
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Give a select its [value, text] pairs. It is left alone if they are the same, as it may be open. */
export function setOptions(select, pairs, value) {
  const key = JSON.stringify(pairs);
  if (select.optionsKey !== key) fill(select, pairs.map(([own, text]) => el("option", { value: own }, text)));
  select.optionsKey = key;
  if (value !== undefined) select.value = value;
  return select;
}

export function say(element, text) {
  element.textContent = text ?? "";
  element.hidden = !text;
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const short = (value, digits = 4) =>
  String(Math.abs(value) >= 10 ** (digits - 1) ? +value.toFixed(1) : +value.toPrecision(digits));
export const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;

export function duration(seconds) {
  if (seconds < 600) return `${short(seconds, 3)} s`;
  return seconds < 7200 ? `${short(seconds / 60, 3)} min` : `${short(seconds / 3600, 3)} h`;
}

/** Follow a pointer until it is released. `done` is told whether it moved. */
export function drag(event, move, done = () => {}) {
  const listening = new AbortController();
  const options = { signal: listening.signal };
  let hasMoved = false;
  addEventListener("pointermove", (now) => {
    hasMoved ||= Math.abs(now.clientX - event.clientX) > 2;
    if (hasMoved) move(now);
  }, options);
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, () => {
      listening.abort();
      done(hasMoved && type === "pointerup");
    }, options);
  }
}
