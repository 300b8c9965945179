import { work } from "spawnat";
import { describe, expect, test } from "vitest";
import { failureOf } from "../../support/cluster.ts";
import { functions } from "./functions.ts";
import { countsOf, external, fetchAll, manual, range, reaches, runOrder, stateOf, useJobs } from "./support.ts";

const world = useJobs();

describe("work", () => {
  test("runs the same functions as a node, best priority first, with their own options", async () => {
    const { spawn, start } = await external(world);
    const futures = [
      await spawn("stamp", "low", { priority: 1 }),
      await spawn("stubborn", { times: 2, label: "high" }),
    ];
    const invalid = await spawn("zodOrder", { lines: 1 });
    start();
    expect(await runOrder(futures)).toEqual(["high", "low"]);
    expect(await futures[1].fetch()).toMatchObject({ attempt: 3, nodeId: 0 });
    expect(await failureOf(invalid.fetch())).toMatchObject({ code: "invalid" });
    expect(await failureOf((await spawn("missing")).fetch())).toMatchObject({ code: "unknown_function" });
    expect((await failureOf((await spawn("declined")).fetch())).cause).toMatchObject({ name: "TypeError" });
  });

  test("several workers run each job once", async () => {
    const { queue, start } = await external(world);
    const ran = [];
    for (const _ of range(3)) start({ concurrency: 8, functions: { note: (n) => ran.push(n) } });
    await fetchAll(await world.cluster.spawnMany("note", range(200), { queue: queue.name }));
    expect(ran.sort((a, b) => a - b)).toEqual(range(200));
  });

  test("holds no more jobs than its concurrency, and shows progress", async () => {
    const { queue, spawn, start } = await external(world);
    const { attempts, functions, started } = manual();
    for (const index of range(3)) await spawn("held", index);
    start({ concurrency: 2, functions, env: { region: "here" } });
    await started(2);
    attempts[0].ctx.progress(attempts[0].ctx.env);
    await expect
      .poll(async () => (await world.cluster.future(attempts[0].ctx.jobId).status()).progress)
      .toEqual({ region: "here" });
    expect(await countsOf(queue)).toEqual({ running: 2, waiting: 1 });
    attempts[0].resolve();
    await started(3);
    for (const { resolve } of attempts) resolve();
  });

  test("a job that waits on another gives up the worker's only slot", async () => {
    const { queue, spawn, start } = await external(world);
    const down = async (n, ctx) => (n === 0 ? 0 : 1 + (await ctx.cluster.call("down", n - 1, { queue: queue.name })));
    start({ functions: { down } });
    expect(await (await spawn("down", 5)).fetch()).toBe(5);
  });

  test("a cancellation reaches the signal without waiting for the next heartbeat", async () => {
    const { spawn, start } = await external(world);
    const future = await spawn("lingering");
    start({ leaseMs: 3_600_000 });
    await reaches(future, { progress: "started" });
    await future.cancel();
    expect(await (await spawn("abortReason", future.id)).fetch()).toBe("cancelled");
  });

  test("an idle worker that has stopped is given nothing", async () => {
    const { spawn, start } = await external(world);
    const worker = start();
    await (await spawn("echo", 1)).fetch();
    await worker.stop();
    expect(await stateOf(await spawn("echo", 2))).toBe("waiting");
  });

  test("a wrong token ends the worker, and bad options are refused at the call", async () => {
    const { url } = world.local;
    const errors = [];
    const worker = work({ url, token: "wrong", functions, onError: (error) => errors.push(error.code) });
    expect(await failureOf(worker.done)).toMatchObject({ code: "unauthorized" });
    expect(errors).toEqual(["unauthorized"]);
    expect(() => work({ url, functions, concurency: 2 })).toThrow('"concurrency"');
    expect(() => work({ url, functions, concurrency: 0 })).toThrow("concurrency must");
    expect(() => work({ url, functions, leaseMs: Number.NaN })).toThrow("leaseMs must");
    expect(() => work({ url })).toThrow("The functions must be an object");
  });
});
