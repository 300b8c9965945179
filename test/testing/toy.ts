import { onTestFinished } from "vitest";
import { startInternalCluster } from "../../src/testing/internal.ts";

export function fixture(name) {
  return new URL(`./fixtures/${name}.ts`, import.meta.url);
}

/** Has the toy hub at `url` call a method of one object: `post(url, "Queue", "q", "sql", "SELECT 1")`. */
export async function post(url, ...call) {
  const response = await fetch(url, { method: "POST", body: JSON.stringify(call) });
  const { result, error } = await response.json();
  if (error) throw new Error(error);
  return result;
}

export async function startToy(options = {}) {
  const local = await startInternalCluster({ hub: fixture("hub"), node: fixture("node"), ...options });
  return { ...local, call: (...call) => post(local.url, ...call) };
}

/** A toy cluster that stops with the current test. */
export async function toyForTest(options = {}) {
  const toy = await startToy(options);
  onTestFinished(() => toy.stop());
  return toy;
}
