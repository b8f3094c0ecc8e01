// Builds elements. A string always becomes a text node, so nothing that a user wrote is read as markup.

/** @import { BlobInfo } from "./api.js" */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function html(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} type
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * Cuts each CID, account and peer id in a text down to its ends.
 * @param {string} text
 */
export function shorten(text) {
  return text.replace(/\b(?:ba|z6Mk|zDn|12D3)[0-9A-Za-z]{40,}/g, (id) => `${id.slice(0, 6)}…${id.slice(-6)}`);
}

/**
 * A blob's colour, and the word for it.
 * @param {BlobInfo} blob
 * @returns {[tone: string, word: string]}
 */
export function toneOf(blob) {
  if (blob.masks.length > 0) return ["masked", "masked"];
  if (blob.status !== "indexed") return [blob.status === "waiting" ? "waiting" : "closed", blob.status];
  if (blob.public) return ["public", "public"];
  return blob.spaces.length > 0 ? ["private", "private"] : ["closed", "for nobody"];
}
