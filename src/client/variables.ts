import { type Address, inboxAddress } from "../protocol/address.ts";
import { encodeValue } from "../protocol/codec/encode.ts";
import { checkName } from "../protocol/text.ts";
import type { Client } from "./client.ts";
import { resultOf } from "./future.ts";
import { checkOptions, WAIT_OPTIONS } from "./options.ts";
import { call, prepare } from "./spawn.ts";
import { Quote, Ref } from "./symbolic.ts";
import { type Wait, type WaitOptions, waitOf, within } from "./transport/waiting.ts";

/** Larger values go to a node one after another, so that they do not pile up in the hub's memory. */
const LARGE_BYTES = 1024 * 1024;

export function saveAt(
  client: Client,
  node: number,
  name: string,
  value: unknown,
  options?: WaitOptions,
): Promise<void> {
  checkName("variable", name);
  if (value instanceof Quote) {
    const job = prepare(
      { node },
      value.function,
      value.input,
      { ...checkOptions(options, WAIT_OPTIONS), keepMs: 0 },
      { saveAs: name },
    );
    const compute = async (): Promise<void> =>
      resultOf(client, await client.request(job.to, "call", job.args, job.wait));
    return change(client, job.to, job.wait, "computed", compute);
  }
  const [to, wait] = target(node, options);
  const bytes = encodeValue(value, "value");
  return change(client, to, wait, bytes.length > LARGE_BYTES ? "large" : "small", () =>
    client.request(to, "var.set", { name, value: bytes }, wait),
  );
}

export function removeFrom(client: Client, node: number, name: string, options?: WaitOptions): Promise<void> {
  const [to, wait] = target(node, options);
  const args = { name: checkName("variable", name) };
  return change(client, to, wait, "small", () => client.request(to, "var.delete", args, wait));
}

export async function getFrom<T>(
  client: Client,
  node: number,
  what: string | Ref | Quote,
  options?: WaitOptions,
): Promise<T> {
  if (what instanceof Quote) {
    return call(
      client,
      prepare({ node }, what.function, what.input, { ...checkOptions(options, WAIT_OPTIONS), keepMs: 0 }),
    );
  }
  const [to, wait] = target(node, options);
  const args = { name: what instanceof Ref ? what.name : checkName("variable", what) };
  const earlier = client.connection.saves.get(to);
  if (earlier?.slow) await within(wait, earlier.done);
  return client.decode(await client.request(to, "var.get", args, wait));
}

function target(node: number, options: WaitOptions | undefined): [Address, Wait] {
  return [inboxAddress(node), waitOf(checkOptions(options, WAIT_OPTIONS))];
}

/**
 * Keeps one client's operations on a node in the order they were made, awaited or not. Plain ones are ordered by
 * their link and can share a request. A computed save is a job, which the link does not order against them.
 */
function change(
  client: Client,
  to: Address,
  wait: Wait,
  kind: "small" | "large" | "computed",
  send: () => Promise<void>,
): Promise<void> {
  const { saves } = client.connection;
  const earlier = saves.get(to);
  const queued = earlier !== undefined && (earlier.slow || kind === "computed");
  const result = queued ? within(wait, earlier.done).then(send) : send();
  const done = Promise.allSettled([earlier?.done, result]).then(() => {
    if (saves.get(to)?.done === done) saves.delete(to);
  });
  saves.set(to, { done, slow: queued || kind !== "small" });
  return result;
}
