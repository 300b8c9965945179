// Delivers webhooks for three tenants to a receiver that sometimes fails, on a local cluster.
// Usage: npx node --conditions=spawnat-source examples/webhooks/main.ts
import { connect } from "spawnat";
import { startCluster } from "spawnat/testing";
import type { functions } from "./node.ts";
import { startReceiver } from "./receiver.ts";

const EVENTS = { big: 100, small: 3, gone: 2 };

await using receiver = await startReceiver();
await using local = await startCluster({ node: new URL("node.ts", import.meta.url) });
const cluster = connect<typeof functions>({ url: local.url, token: local.token });

const queue = cluster.queue("webhooks");
await queue.configure({ groupConcurrency: 2, rateLimit: { count: 50, perMs: 1000 } });

// "big" is first in line with all its events. As each tenant is a group, the others do not wait behind it.
const futures = await Promise.all(
  Object.entries(EVENTS).flatMap(([tenant, count]) =>
    Array.from({ length: count }, (_, number) =>
      cluster.spawn(
        "deliver",
        { url: `${receiver.url}/${tenant}`, event: { type: "invoice.paid", number } },
        { queue: queue.name, group: tenant, key: `${tenant}/invoice/${number}` },
      ),
    ),
  ),
);
const jobs = await Promise.all(futures.map((future) => future.wait()));

for (const tenant of Object.keys(EVENTS)) {
  const own = jobs.filter(({ group }) => group === tenant);
  const delivered = own.filter(({ state }) => state === "succeeded").length;
  const attempts = own.reduce((sum, { attempt }) => sum + attempt, 0);
  const place = receiver.accepted.lastIndexOf(tenant) + 1;
  const last = place > 0 ? `, the last as number ${place} of ${receiver.accepted.length}` : "";
  console.log(`${tenant}: ${delivered} of ${own.length} delivered in ${attempts} attempts${last}`);
}
for (const { key, error } of await queue.jobs({ state: "failed" }))
  console.log(`dead letter ${key}: ${error?.message}`);
