import { SpawnatError } from "./errors.ts";
import { limits } from "./limits.ts";

const utf8 = new TextEncoder();

export const NAME_RULE = `well-formed text of 1 to ${limits.nameBytes} bytes`;

export function isName(text: unknown): text is string {
  if (typeof text !== "string" || text.length === 0 || text.length > limits.nameBytes) return false;
  // A UTF-16 unit takes at most three bytes, so a short name needs no encoding to be measured.
  return text.isWellFormed() && (text.length * 3 <= limits.nameBytes || utf8.encode(text).length <= limits.nameBytes);
}

export function checkName(what: string, text: unknown): string {
  if (isName(text)) return text;
  throw new SpawnatError("invalid", `The name of a ${what} must be ${NAME_RULE}.`);
}

export function toBase64Url(bytes: Uint8Array): string {
  return btoa(String.fromCharCode(...bytes))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");
}

export function fromBase64Url(text: string): Uint8Array {
  return Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (char) => char.charCodeAt(0));
}

const ID_CHARS = 16;
let randomText = "";
let used = 0;

/** 96 random bits as URL-safe text. Drawn in bulk, because every job needs one. */
export function randomId(): string {
  if (used === randomText.length) {
    randomText = toBase64Url(crypto.getRandomValues(new Uint8Array(12 * 128)));
    used = 0;
  }
  used += ID_CHARS;
  return randomText.slice(used - ID_CHARS, used);
}
