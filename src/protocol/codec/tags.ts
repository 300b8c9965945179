/** Registered CBOR tags (RFC 8949 and IANA's list), so that other CBOR libraries can read stored values. */
export const Tag = { date: 1, bigint: 2, negativeBigint: 3, named: 27, set: 258, map: 259 } as const;

/** RFC 8746, little-endian. A Uint8Array is a plain byte string. */
export const typedArrayTags = {
  Uint8ClampedArray: 68,
  Uint16Array: 69,
  Uint32Array: 70,
  BigUint64Array: 71,
  Int8Array: 72,
  Int16Array: 77,
  Int32Array: 78,
  BigInt64Array: 79,
  Float32Array: 85,
  Float64Array: 86,
} as const;

/** What a handle (a future, a channel, a `ref`) travels as: its kind, then what is needed to rebuild it. */
export type HandleData = readonly [kind: string, ...fields: unknown[]];

/** The method by which an object says that it is a handle. */
export const AS_HANDLE: unique symbol = Symbol.for("spawnat.handle");

export interface Handle {
  [AS_HANDLE](): HandleData;
}

/** Turns a handle's data into what the receiver uses. */
export type Revive = (data: HandleData) => unknown;

/** A handle that is only passing through. */
export class OpaqueHandle implements Handle {
  readonly data: HandleData;

  constructor(data: HandleData) {
    this.data = data;
  }

  [AS_HANDLE](): HandleData {
    return this.data;
  }
}
