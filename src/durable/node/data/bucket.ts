import { boxOf, shapeOf } from "../../../arrays/layout.ts";
import { npyHeader } from "../../../arrays/npy.ts";
import type { Version } from "../../../protocol/datasets.ts";
import { quoted, SpawnatError } from "../../../protocol/errors.ts";
import type { Site } from "../../../runner/task.ts";

const FORMAT = "spawnat-snapshot-1";
/** The bucket may hold other objects too, and only keys of this form are ours to delete. */
const PART_KEY = /^[^/]+\/[\w-]{16}\/\d+\.(npy|cbor)$/;

/** A version whose parts are objects in the bucket. */
export interface Snapshot extends Version {
  snapshot: string;
}

/**
 * Snapshots in R2. `<name>/manifest.json` names the files `<name>/<version>/<part>.npy` (`.cbor` for a list).
 * It is written last, so a snapshot is replaced whole or not at all.
 */
export class Bucket {
  readonly #r2: R2Bucket;

  constructor({ env, nodeId }: Site) {
    const r2 = (env as { SNAPSHOTS?: R2Bucket }).SNAPSHOTS;
    if (typeof r2?.put !== "function") {
      const fix = "Give the node script an R2 binding named SNAPSHOTS, or use startCluster({ snapshots: true }).";
      throw new SpawnatError("invalid", `Node ${nodeId} has no bucket for snapshots. ${fix}`);
    }
    this.#r2 = r2;
  }

  async find(name: string): Promise<Snapshot | undefined> {
    const object = await this.#r2.get(manifestKey(name));
    if (!object) return undefined;
    const manifest = await object.json().catch(() => undefined);
    const { format, version, dtype, shape, cuts, owners, bytes } = (manifest ?? {}) as Version & { format?: string };
    if (format === FORMAT) return { snapshot: name, version, dtype, shape, cuts, owners, bytes };
    throw new SpawnatError(
      "invalid",
      `${quoted(manifestKey(name))} is not a snapshot's manifest that this version reads.`,
    );
  }

  async publish(stored: Snapshot): Promise<void> {
    const { snapshot, version, dtype, shape, cuts, owners, bytes } = stored;
    const parts = owners.map((_, part) => ({ key: partKey(stored, part), ranges: boxOf(stored, part) }));
    const manifest = { format: FORMAT, version, dtype, shape, cuts, owners, bytes, parts };
    await this.#r2.put(manifestKey(snapshot), JSON.stringify(manifest));
  }

  async write(stored: Snapshot, part: number, blocks: Uint8Array[]): Promise<void> {
    await this.#r2.put(partKey(stored, part), new Blob([headerOf(stored, part), ...blocks]));
  }

  async read(stored: Snapshot, part: number, start: number, end: number): Promise<Uint8Array> {
    const range = { offset: headerOf(stored, part).length + start, length: end - start };
    const bytes = await (await this.#r2.get(partKey(stored, part), { range }))?.arrayBuffer();
    if (bytes?.byteLength === range.length) return new Uint8Array(bytes);
    const what = `The file ${quoted(partKey(stored, part))} of the snapshot ${quoted(stored.snapshot)}`;
    throw new SpawnatError("not_found", `${what} is missing or cut short.`);
  }

  /** Deletes the parts of one version, or else the manifest and the parts of every version. */
  async delete(name: string, version?: string): Promise<void> {
    if (!version && (await this.find(name))) await this.#r2.delete(manifestKey(name));
    const prefix = version ? `${folderOf(name)}${version}/` : folderOf(name);
    let cursor: string | undefined;
    do {
      const page = await this.#r2.list({ prefix, cursor });
      const keys = page.objects.map(({ key }) => key).filter((key) => PART_KEY.test(key));
      if (keys.length > 0) await this.#r2.delete(keys);
      cursor = page.truncated ? page.cursor : undefined;
    } while (cursor);
  }
}

/** Escaped, so that no snapshot's folder lies inside another's. */
function folderOf(name: string): string {
  return `${encodeURIComponent(name)}/`;
}

function manifestKey(name: string): string {
  return `${folderOf(name)}manifest.json`;
}

function partKey({ snapshot, version, dtype }: Snapshot, part: number): string {
  return `${folderOf(snapshot)}${version}/${part}.${dtype ? "npy" : "cbor"}`;
}

function headerOf(stored: Snapshot, part: number): Uint8Array {
  return stored.dtype ? npyHeader(stored.dtype, shapeOf(boxOf(stored, part))) : new Uint8Array();
}
