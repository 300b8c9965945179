import { describe, expect, test } from "vitest";
import { operations } from "../../src/protocol/operations/index.ts";
import { MiB, node } from "../fixtures/index.ts";
import { failureOf, useCluster } from "../support/cluster.ts";
import { expectProblem, send } from "./request.ts";

describe("a hub with a token", () => {
  const world = useCluster({ node, token: "right-token" });
  const sendAs = (authorization, route, options) =>
    send(world.local, route, { headers: { authorization }, ...options });

  test.each([
    ["", "has no token"],
    ["Bearer", "has no token"],
    ["right-token", "has no token"],
    ["Basic right-token", "has no token"],
    ["Bearer wrong-token", "is wrong"],
    ["Bearer right-toke", "is wrong"],
    ["Bearer right-token2", "is wrong"],
    ["Bearer RIGHT-TOKEN", "is wrong"],
  ])("refuses the header %j", async (header, detail) => {
    const response = await sendAs(header, "GET /v1/nodes");
    expectProblem(response, 401, "unauthorized", detail);
    expect(response.headers.get("www-authenticate")).toBe("Bearer");
    expect(response.text).not.toContain("right-token");
  });

  test("guards every route, and wakes no object for a stranger", async () => {
    const declared = Object.values(operations).flatMap(({ route }) => route?.replaceAll(/:\w+/g, "1") ?? []);
    expect(declared).toContain("POST /v1/jobs");
    for (const route of [...declared, "POST /v1/exchange", "GET /v1/jobs/1/events"]) {
      expect([route, (await sendAs("Bearer wrong", route)).status]).toEqual([route, 401]);
    }
    expect((await world.local.usage()).total.requests).toBe(0);
  });

  test("tells a stranger with a large body about the token, not about the size", async () => {
    for (const size of [MiB, 21 * MiB]) {
      const response = await sendAs("Bearer wrong", "POST /v1/jobs", { body: new Uint8Array(size) });
      expectProblem(response, 401, "unauthorized", "is wrong");
    }
    const error = await failureOf(world.connect({ token: "wrong" }).saveAt(1, "x", new Uint8Array(8 * MiB)));
    expect(error.code).toBe("unauthorized");
  });

  test("takes the scheme in any case", async () => {
    expect((await sendAs("bearer right-token", "GET /v1/nodes")).json.nodes).toHaveLength(4);
  });

  test("answers /health to anyone, and says nothing else there", async () => {
    expect(await sendAs("", "GET /health")).toMatchObject({ status: 200, text: '{"ok":true}' });
  });
});

describe("a hub with no token", () => {
  const world = useCluster({ node, hub: new URL("tokenless-hub.ts", import.meta.url) });

  test.each(["", "Bearer ", "Bearer undefined"])(
    "refuses the header %j and says how to set one",
    async (authorization) => {
      const response = await send(world.local, "GET /v1/nodes", { headers: { authorization } });
      expectProblem(response, 401, "unauthorized", "wrangler secret put SPAWNAT_TOKEN");
    },
  );

  test("says the same to the typed client", async () => {
    const error = await failureOf(world.cluster.call("square", 2));
    expect(error).toMatchObject({ code: "unauthorized", message: expect.stringContaining("wrangler secret put") });
  });
});
