import { type EncodeOptions, encodeInto, Token, Type } from "cborg";
import { SpawnatError } from "../errors.ts";
import { formatBytes, limits } from "../limits.ts";
import { AS_HANDLE, type Handle, Tag, typedArrayTags } from "./tags.ts";

/** Tokens are written out in runs, so a long array never has a token per element alive at once. */
const RUN_TOKENS = 4096;
/** The most that a token takes beside its text or bytes. */
const HEAD_BYTES = 9;
const scratch = new Uint8Array(256 * 1024);
const SHORT_CHARS = 128;
const utf8 = new TextEncoder();
const asTokens: EncodeOptions = { typeEncoders: { Array: (tokens: Token[]) => tokens }, float64: true };

/**
 * Encodes a value as CBOR, or refuses it with the path of the field that would not arrive as it was sent.
 * `label` is the root of that path.
 */
export function encodeValue(
  value: unknown,
  label = "value",
  maxBytes: number = limits.valueBytes,
  maxDepth: number = limits.valueDepth,
): Uint8Array {
  return new Encoding(label, maxBytes, maxDepth).run(value);
}

/** Encodes one of our own messages, whose size its sender bounds. */
export function encodeMessage(message: unknown): Uint8Array {
  return encodeValue(message, "options", Number.POSITIVE_INFINITY, 2 * limits.valueDepth);
}

/** Decides what each JavaScript value is in CBOR's terms; cborg writes the bytes. */
class Encoding {
  readonly #label: string;
  readonly #maxBytes: number;
  readonly #maxDepth: number;
  readonly #path: (string | number)[] = [];
  readonly #ancestors: object[] = [];
  readonly #runs: Uint8Array[] = [];
  #tokens: Token[] = [];
  #tokenBytesAtMost = 0;
  #bytes = 0;

  constructor(label: string, maxBytes: number, maxDepth: number) {
    this.#label = label;
    this.#maxDepth = maxDepth;
    this.#maxBytes = maxBytes;
  }

  run(value: unknown): Uint8Array {
    this.#any(value);
    if (this.#tokens.length > 0) this.#flush();
    return concat(this.#runs);
  }

  #any(value: unknown): void {
    if (typeof value === "string") this.#string(value);
    else if (typeof value === "number") this.#number(value);
    else if (typeof value === "boolean") this.#push(value ? Type.true : Type.false, value);
    else if (value === null) this.#push(Type.null, value);
    else if (value === undefined) this.#push(Type.undefined, value);
    else if (typeof value === "bigint") this.#bigint(value);
    else if (typeof value === "object") {
      if (this.#ancestors.push(value) > this.#maxDepth) throw this.#tooDeep();
      this.#object(value);
      this.#ancestors.pop();
    } else throw this.#refuse(`is a ${typeof value}`);
  }

  #string(text: string): void {
    this.#checkSize(text.length);
    const ascii = text.length <= SHORT_CHARS ? asciiOf(text) : undefined;
    if (ascii || text.isWellFormed()) {
      const bytes = ascii ?? utf8.encode(text);
      this.#push(Type.string, text, bytes.length, bytes);
      return;
    }
    // UTF-8 cannot hold a lone surrogate.
    const units = new Uint16Array(text.length).map((_, index) => text.charCodeAt(index));
    this.#named(["utf16", units]);
  }

  #number(number: number): void {
    if (!Number.isSafeInteger(number) || Object.is(number, -0)) this.#push(Type.float, number);
    else this.#push(number < 0 ? Type.negint : Type.uint, number);
  }

  #bigint(big: bigint): void {
    const digits = (big < 0n ? -1n - big : big).toString(16);
    const hex = digits.length % 2 ? `0${digits}` : digits;
    this.#push(Type.tag, big < 0n ? Tag.negativeBigint : Tag.bigint);
    this.#view(new Uint8Array(hex.length / 2).map((_, i) => Number.parseInt(hex.slice(2 * i, 2 * i + 2), 16)));
  }

  #object(object: object): void {
    if (Array.isArray(object)) this.#array(object);
    else if (ArrayBuffer.isView(object)) this.#typedArray(object);
    else if (isPlain(object)) this.#record(object as Record<string, unknown>);
    else if (AS_HANDLE in object) this.#named((object as Handle)[AS_HANDLE]());
    else this.#builtIn(object);
  }

  #array(array: readonly unknown[]): void {
    const { length } = array;
    this.#checkSize(length);
    this.#push(Type.array, length);
    for (let index = 0; index < length; index++) this.#field(index, array[index]);
  }

  #record(record: Record<string, unknown>): void {
    for (const symbol of Object.getOwnPropertySymbols(record)) {
      if (Object.prototype.propertyIsEnumerable.call(record, symbol)) throw this.#refuse("has a symbol as a key");
    }
    const keys = Object.keys(record);
    this.#push(Type.map, keys.length);
    for (const key of keys) {
      this.#string(key);
      this.#field(key, record[key]);
    }
  }

  #typedArray(view: ArrayBufferView): void {
    const kind = (view as Uint8Array)[Symbol.toStringTag] as string;
    if (kind !== "Uint8Array") {
      if (!(kind in typedArrayTags)) throw this.#refuse(`is a ${kind}`);
      this.#push(Type.tag, typedArrayTags[kind as keyof typeof typedArrayTags]);
    }
    this.#view(view);
  }

  /** Goes by the constructor's name, which refuses subclasses and accepts another realm's built-ins. */
  #builtIn(object: object): void {
    const kind = object.constructor?.name;
    const genuine = Object.prototype.toString.call(object) === `[object ${kind}]`;
    if (genuine && kind === "Date") {
      this.#push(Type.tag, Tag.date);
      this.#number((object as Date).getTime() / 1000);
    } else if (genuine && kind === "Set") {
      this.#push(Type.tag, Tag.set);
      this.#array([...(object as Set<unknown>)]);
    } else if (genuine && kind === "Map") {
      const entries = [...(object as Map<unknown, unknown>)];
      this.#push(Type.tag, Tag.map);
      this.#push(Type.map, entries.length);
      entries.forEach(([key, value], index) => {
        this.#field(index, key);
        this.#field(typeof key === "string" ? key : index, value);
      });
    } else if (genuine && kind === "ArrayBuffer") this.#named([kind, new Uint8Array(object as ArrayBuffer)]);
    else throw this.#refuse(`is an instance of ${kind || "a class"}`);
  }

  #named(fields: readonly unknown[]): void {
    this.#push(Type.tag, Tag.named);
    this.#array(fields);
  }

  #view(view: ArrayBufferView): void {
    this.#checkSize(view.byteLength);
    const bytes = view instanceof Uint8Array ? view : new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
    this.#push(Type.bytes, bytes, bytes.length);
  }

  #field(key: string | number, value: unknown): void {
    this.#path.push(key);
    this.#any(value);
    this.#path.pop();
  }

  #push(type: Type, value: unknown, payloadBytes = 0, encoded?: Uint8Array): void {
    const token = new Token(type, value);
    token.encodedBytes = encoded;
    this.#tokens.push(token);
    this.#tokenBytesAtMost += HEAD_BYTES + payloadBytes;
    if (this.#tokens.length === RUN_TOKENS || this.#tokenBytesAtMost > scratch.length / 2) this.#flush();
  }

  #flush(): void {
    const room = this.#tokenBytesAtMost <= scratch.length ? scratch : new Uint8Array(this.#tokenBytesAtMost);
    const { written } = encodeInto(this.#tokens, room, asTokens);
    this.#checkSize(written);
    this.#runs.push(room.slice(0, written));
    this.#bytes += written;
    this.#tokens = [];
    this.#tokenBytesAtMost = 0;
  }

  #checkSize(moreBytes: number): void {
    if (this.#bytes + moreBytes <= this.#maxBytes) return;
    const limit = formatBytes(this.#maxBytes);
    throw new SpawnatError("too_large", `The ${this.#label} is larger than the limit of ${limit} once encoded.`);
  }

  #tooDeep(): SpawnatError {
    const again = this.#ancestors.findIndex((object, index) => this.#ancestors.indexOf(object) < index);
    this.#path.length = again < 0 ? 3 : again;
    return this.#refuse(again < 0 ? `is nested more than ${this.#maxDepth} levels deep` : "is a circular reference");
  }

  #refuse(why: string): SpawnatError {
    return new SpawnatError("invalid", `${formatPath(this.#label, this.#path)} ${why}, which cannot be sent.`);
  }
}

let arena = new Uint8Array(0);
let arenaUsed = 0;

/** A short ASCII text's bytes, cut from a shared buffer. Making a buffer for each costs more than all the rest. */
function asciiOf(text: string): Uint8Array | undefined {
  if (arenaUsed + text.length > arena.length) [arena, arenaUsed] = [new Uint8Array(32 * 1024), 0];
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code > 127) return undefined;
    arena[arenaUsed + index] = code;
  }
  arenaUsed += text.length;
  return arena.subarray(arenaUsed - text.length, arenaUsed);
}

/** A field's path as JavaScript writes it, such as `input.rows[2]["first name"]`. */
export function formatPath(root: string, path: readonly PropertyKey[]): string {
  const step = (key: PropertyKey): string => {
    if (typeof key !== "string") return `[${String(key)}]`;
    return /^[A-Za-z_$][\w$]{0,99}$/.test(key) ? `.${key}` : `[${JSON.stringify(key.slice(0, 100))}]`;
  };
  return root + path.map(step).join("");
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  if (parts.length === 1) return parts[0] as Uint8Array;
  const whole = new Uint8Array(parts.reduce((bytes, part) => bytes + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

function isPlain(object: object): boolean {
  const prototype = Object.getPrototypeOf(object);
  if (prototype === Object.prototype || prototype === null) return true;
  return Object.getPrototypeOf(prototype) === null && prototype.constructor?.name === "Object";
}
