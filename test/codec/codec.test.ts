import { runInNewContext } from "node:vm";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { decodeOpaque } from "../../src/protocol/codec/decode.ts";
import { encodeValue } from "../../src/protocol/codec/encode.ts";
import { MiB, nested, upTo } from "../fixtures/index.ts";
import { anyValue, awkward, exactly } from "../fixtures/values.ts";

const roundTrip = (value) => decodeOpaque(encodeValue(value));
const refusal = (code, text) => expect.objectContaining({ code, message: expect.stringContaining(text) });

describe("a value comes back exactly", () => {
  test("whatever it is", async () => {
    const property = fc.property(anyValue, (value) => {
      expect(exactly(roundTrip(value))).toEqual(exactly(value));
    });
    await fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  test("if it is any date", async () => {
    const property = fc.property(fc.date(), (date) => Object.is(roundTrip(date).getTime(), date.getTime()));
    await fc.assert(property, { seed: 2, numRuns: 20_000 });
  });

  test.each(Object.keys(awkward))("if it is %s", (name) => {
    expect(exactly(roundTrip(awkward[name]))).toEqual(exactly(awkward[name]));
  });

  test("if it is longer than the encoder's buffer", () => {
    const value = { rows: upTo(30_000).map((n) => ({ n, text: "é🙂".repeat(n % 7) })), text: "€".repeat(300_000) };
    expect(JSON.stringify(roundTrip(value))).toBe(JSON.stringify(value));
  });

  test("if it was made in another realm", () => {
    const source = "({ at: new Date(5), map: new Map([[1, new Set([2])]]), bytes: new Uint8Array([3]) })";
    const value = { at: new Date(5), map: new Map([[1, new Set([2])]]), bytes: Uint8Array.of(3) };
    expect(exactly(roundTrip(runInNewContext(source)))).toEqual(exactly(value));
  });

  test("if a getter in it encodes another", () => {
    const value = {
      before: "a",
      get inner() {
        return roundTrip("b");
      },
    };
    expect(roundTrip(value)).toEqual({ before: "a", inner: "b" });
  });
});

test("the documented changes: a Buffer, a hole, a missing prototype and a shared object", () => {
  const shared = { n: 1 };
  const [buffer, holes, bare, first, second] = roundTrip([Buffer.of(1), Array(1), Object.create(null), shared, shared]);
  expect(exactly([buffer, holes, bare])).toEqual(exactly([Uint8Array.of(1), [undefined], {}]));
  expect(first).toEqual(second);
  expect(first).not.toBe(second);
});

describe("a value is refused with the path of", () => {
  const circle = { list: [] };
  circle.list.push(circle);

  test.each([
    ["value.a[1].b is a function", { a: [0, { b() {} }] }],
    ['value["first name"] is a symbol', { "first name": Symbol("x") }],
    ["value.inner has a symbol as a key", { inner: { [Symbol("x")]: 1 } }],
    ["value[0] is an instance of Point", [new (class Point {})()]],
    ["value.tally is an instance of Tally", { tally: new (class Tally extends Map {})() }],
    ["value.key is an instance of RegExp", new Map([["key", /x/]])],
    ["value[1] is an instance of Promise", new Set([1, Promise.resolve()])],
    ["value.error is an instance of Error", { error: new Error("x") }],
    ["value.view is a DataView", { view: new DataView(new ArrayBuffer(1)) }],
    ["value.list[0] is a circular reference", circle],
    ["value[0][0][0] is nested more than 500 levels deep", nested(100_000)],
  ])("%s", (message, value) => {
    expect(() => encodeValue(value)).toThrow(refusal("invalid", message));
  });
});

test("the limits are exact", () => {
  expect(roundTrip(nested(500))).toEqual(nested(500));
  expect(() => encodeValue(nested(501))).toThrow(refusal("invalid", "500 levels"));
  expect(encodeValue(new Uint8Array(16 * MiB - 5)).length).toBe(16 * MiB);
  expect(() => encodeValue(new Uint8Array(16 * MiB - 4))).toThrow(refusal("too_large", "16 MiB"));
});

test.each([
  ["text of several bytes a character", () => "€".repeat(6 * MiB)],
  ["an array that is all holes", () => Array(2 ** 32 - 1)],
  ["a small object that repeats itself 2^100 times", () => upTo(100).reduce((half) => [half, half], "x".repeat(1000))],
])("%s is too large", (_, make) => {
  expect(() => encodeValue(make())).toThrow(refusal("too_large", "16 MiB"));
});

describe("malformed bytes are invalid", () => {
  test("when a value is cut short or has more behind it", async () => {
    const property = fc.property(anyValue, fc.nat(), (value, at) => {
      const bytes = encodeValue(value);
      expect(() => decodeOpaque(bytes.slice(0, at % bytes.length))).toThrow(refusal("invalid", "Malformed CBOR"));
      expect(() => decodeOpaque(Uint8Array.of(...bytes, 0))).toThrow(refusal("invalid", "Malformed CBOR"));
    });
    await fc.assert(property, { seed: 3, numRuns: 500 });
  });

  test.each([
    ["a list that claims 2^32 - 1 items", "9affffffff"],
    ["bytes that claim 2^53", "5b0020000000000000"],
    ["text that is not UTF-8", "61ff"],
    ["an unknown tag", "d903e700"],
    ["doubles that do not fill their bytes", "d85643010203"],
    ["a set that is not a list", "d9010263616263"],
    ["a date that is not a number", "c163616263"],
    ["a million nested lists", `${"81".repeat(1e6)}00`],
  ])("when they are %s", (_, hex) => {
    expect(() => decodeOpaque(Buffer.from(hex, "hex"))).toThrow(refusal("invalid", "Malformed CBOR"));
  });
});
