import * as v from "valibot";
import { boxOf, cut } from "../../../arrays/layout.ts";
import { classes } from "../../../arrays/ndarray.ts";
import { deal, type Placing, partsIn, plan } from "../../../arrays/plan.ts";
import { REGISTRY } from "../../../protocol/address.ts";
import { decodeOpaque } from "../../../protocol/codec/decode.ts";
import { concat, encodeMessage } from "../../../protocol/codec/encode.ts";
import { type DataReply, PART_BYTES, type Range, type Version } from "../../../protocol/datasets.ts";
import { quoted, SpawnatError } from "../../../protocol/errors.ts";
import { formatBytes } from "../../../protocol/limits.ts";
import * as f from "../../../protocol/operations/fields.ts";
import { randomId } from "../../../protocol/text.ts";
import { Bucket, type Snapshot } from "./bucket.ts";
import type { Leader, Operation } from "./leader.ts";
import { make } from "./making.ts";
import { assemble, measuring, storeList } from "./measuring.ts";
import { nodes, optionsOf, placing } from "./options.ts";
import { extract } from "./shaping.ts";
import type { Step } from "./step.ts";

const clone: Step<{ source: Version; out: Version }> = {
  name: "clone",
  run: async ({ blocks }, { source, out }, part) => blocks.write(out, part, await blocks.anywhere(source, part)),
};

const recut = measuring<{ source: Version }>("recut", async (at, { source, out }, part) => {
  const box = boxOf(out, part);
  const [[start, end]] = box as [Range];
  const pieces: unknown[][] = [];
  let bytes = 0;
  for (const held of partsIn(source, box)) {
    const first = source.cuts[0]?.[held] as number;
    const items = decodeOpaque(concat(await at.blocks.anywhere(source, held))) as unknown[];
    const piece = items.slice(Math.max(0, start - first), end - first);
    // Refused as it grows, since all the pieces of too large a part might not fit in memory.
    bytes += piece.length === items.length ? (source.bytes?.[held] ?? 0) : encodeMessage(piece).length;
    if (bytes > PART_BYTES) {
      throw new SpawnatError(
        "too_large",
        `Part ${part} would be larger than ${formatBytes(PART_BYTES)}. Ask for more parts.`,
      );
    }
    pieces.push(piece);
  }
  return storeList(at, out, part, pieces.flat(1));
});

const upload: Step<{ source: Version; snapshot: string; version: string }> = {
  name: "upload",
  run: ({ task, blocks }, { source, ...file }, part) =>
    new Bucket(task.site).write({ ...source, ...file }, part, [...blocks.local(source, part)]),
};

/** The same parts, block for block, on these nodes. */
async function cloneTo(leader: Leader, source: Version, owners: number[]): Promise<DataReply> {
  const out = { ...(await leader.draft({ ...source, owners }, source.dtype)), bytes: source.bytes };
  await leader.everyPart(clone, { source, out }, out);
  return { draft: out };
}

async function layOut(leader: Leader, source: Version, placed: Placing): Promise<DataReply> {
  const { dtype, shape, bytes = [] } = source;
  if (dtype) return make(leader, extract, { source }, plan(shape, classes[dtype].BYTES_PER_ELEMENT, placed), dtype);
  if (placed.grid) throw new SpawnatError("invalid", "A list has no grid. Give a number of parts.");
  // Items differ in size, so only the cuts that a large list already has are known to fit.
  if (!placed.parts && bytes.reduce((a, b) => a + b, 0) > PART_BYTES) {
    return cloneTo(leader, source, deal(bytes.length, placed.nodes));
  }
  const length = shape[0] as number;
  const parts = placed.parts ?? Math.max(1, Math.min(length, placed.nodes.length));
  const out = await leader.draft({ shape, cuts: [cut(length, parts)], owners: deal(parts, placed.nodes) }, undefined);
  return assemble(out, await leader.everyPart(recut, { source, out }, out));
}

export const copyingSteps = [clone, recut, upload];

export const copying: Record<string, Operation> = {
  copy(leader) {
    const source = leader.subject;
    const options = optionsOf(leader, { ...placing, nodes: v.optional(nodes) });
    if (!options.nodes && !options.grid && !options.parts) return cloneTo(leader, source, source.owners);
    return layOut(leader, source, { ...options, nodes: options.nodes ?? [...new Set(source.owners)] });
  },

  /** A part's new node depends only on its number and its pool, so aligned datasets stay aligned. */
  async evacuate(leader) {
    const { leaving } = optionsOf(leader, { leaving: nodes });
    const members = await leader.at.task.client.request(REGISTRY, "nodes.list", {});
    const source = leader.subject;
    const owners = source.owners.map((owner, part) => {
      if (!leaving.includes(owner)) return owner;
      const pool = members.nodes.find(({ id }) => id === owner)?.pool;
      const staying = members.nodes.filter((node) => node.pool === pool && !leaving.includes(node.id));
      const heir = staying[part % staying.length];
      if (heir) return heir.id;
      const problem = `No node of its pool would be left to take the parts of ${quoted(source.name)} from node ${owner}`;
      throw new SpawnatError("conflict", `${problem}. Add a node, or free the dataset.`);
    });
    return cloneTo(leader, source, owners);
  },

  async store(leader) {
    const source = leader.subject;
    const { snapshot } = optionsOf(leader, { snapshot: f.name });
    const bucket = new Bucket(leader.at.task.site);
    const file = { snapshot, version: randomId() };
    let former: Snapshot | undefined;
    try {
      await leader.everyPart(upload, { source, ...file }, source);
      former = await bucket.find(snapshot);
    } catch (error) {
      await bucket.delete(snapshot, file.version);
      throw error;
    }
    await bucket.publish({ ...source, ...file });
    if (former) await bucket.delete(snapshot, former.version);
    return { value: undefined };
  },

  async load(leader) {
    const { snapshot, ...placed } = optionsOf(leader, { ...placing, snapshot: f.name });
    const source = await new Bucket(leader.at.task.site).find(snapshot);
    if (!source) throw new SpawnatError("not_found", `There is no snapshot ${quoted(snapshot)}.`);
    return layOut(leader, source, placed);
  },

  async unlink(leader) {
    await new Bucket(leader.at.task.site).delete(optionsOf(leader, { nodes, snapshot: f.name }).snapshot);
    return { value: undefined };
  },
};
