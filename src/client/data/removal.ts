import { REGISTRY } from "../../protocol/address.ts";
import { hasCode } from "../../protocol/errors.ts";
import type { Client } from "../client.ts";
import { capture } from "../options.ts";
import { Distributed } from "./handle.ts";

/** The Registry refuses to remove a node that holds parts, so they are moved until it agrees. */
export async function removeNodes(client: Client, leaving: readonly number[]): Promise<void> {
  const { ids } = capture({ ids: leaving as number[] });
  for (;;) {
    try {
      await client.request(REGISTRY, "nodes.remove", { ids });
      return;
    } catch (error) {
      if (!hasCode(error, "conflict")) throw error;
    }
    for (const description of (await client.request(REGISTRY, "datasets.held", { nodes: ids })).datasets) {
      const dataset = client.revive(["spawnat.dataset", description]);
      await Distributed.perform(client, "evacuate", { into: dataset, leaving: ids }, [dataset]).catch(async (error) => {
        // One that was freed meanwhile needs no moving.
        const found = await client.request(REGISTRY, "dataset.get", { name: description.name }).catch(() => {});
        if (found) throw error;
      });
    }
  }
}
