import type { JobState } from "../../protocol/jobs.ts";
import type { QueueSettings } from "../../protocol/queues.ts";
import { type HeapEntry, heapHead } from "../store/heap.ts";
import type { Core, Observer } from "./core.ts";
import type { Job } from "./runs.ts";

export const GROUPED = "jobs INDEXED BY jobs_grouped WHERE state = 'waiting' AND grp IS NOT NULL";
const GROUP_HEAP = `${GROUPED} AND grp = ?`;

export interface GroupEntry extends HeapEntry {
  group?: string;
}

/** A group's place in the round. The jobs that have no group take their turns as one more group. */
interface Lane {
  group?: string;
  priority: number;
  turn: number;
  /** How many more of its jobs may run. */
  room: number;
  entries: HeapEntry[];
  taken: number;
}

/**
 * Fairness between groups: the best priority goes first, and groups that tie take turns. Each group is a heap of its
 * own under one row of `groups`, and a group at its limit is out of the index that dispatch reads.
 */
export class Groups implements Observer {
  readonly #queue: Core;
  /** The groups whose row is out of date, with the new turn of those that have just had one. */
  readonly #stale = new Map<string, number | undefined>();
  #any: boolean;

  constructor(queue: Core) {
    this.#queue = queue;
    this.#any = this.#readAny();
  }

  /** Whether any waiting job has a group. */
  get active(): boolean {
    this.save();
    return this.#any;
  }

  moved({ group }: Job, from: JobState | undefined, to: JobState): void {
    if (group === null || this.#stale.has(group)) return;
    const freed = from === "running" && to !== "running" && this.#queue.config.settings.groupConcurrency !== null;
    if (freed || from === "waiting" || to === "waiting") this.#stale.set(group, undefined);
  }

  /** Only a group with running jobs can be saturated under the old limit or the new. */
  configured({ groupConcurrency }: QueueSettings): void {
    if (groupConcurrency === this.#queue.config.settings.groupConcurrency) return;
    for (const group of this.#queue.runs.perGroup.keys())
      if (!this.#stale.has(group)) this.#stale.set(group, undefined);
  }

  /** The next jobs in the order they should start, given the first of those that have no group. Changes nothing. */
  plan(count: number, plain: HeapEntry[]): GroupEntry[] {
    const lanes = this.#lanes(count);
    const enter = (lane: Lane): void => {
      const before = lanes.findLastIndex((other) => (other.priority - lane.priority || other.turn - lane.turn) <= 0);
      lanes.splice(before + 1, 0, lane);
    };
    const [first] = plain;
    if (first)
      enter({
        priority: first.priority,
        turn: this.#queue.state.plainTurn,
        room: plain.length,
        entries: plain,
        taken: 0,
      });
    const planned: GroupEntry[] = [];
    for (let turn = this.#queue.state.turn + 1; planned.length < count && lanes.length > 0; turn++) {
      const lane = lanes.shift() as Lane;
      planned.push({ ...(this.#peek(lane) as HeapEntry), group: lane.group });
      lane.taken++;
      const next = lane.taken < lane.room ? this.#peek(lane) : undefined;
      if (next) enter({ ...lane, priority: next.priority, turn });
    }
    return planned;
  }

  /** Sends a group to the back of the round. */
  served({ group }: GroupEntry): void {
    const { state } = this.#queue;
    if (group === undefined) state.plainTurn = ++state.turn;
    else this.#stale.set(group, ++state.turn);
  }

  save(): void {
    if (this.#stale.size === 0) return;
    const { table: store, state } = this.#queue;
    for (const [group, turn] of this.#stale) {
      const [head] = heapHead(store, GROUP_HEAP, 1, group);
      if (!head) store.run("DELETE FROM groups WHERE name = ?", group);
      else {
        store.run(
          `INSERT INTO groups VALUES (?1, ?2, ?3, ?5) ON CONFLICT (name)
           DO UPDATE SET priority = ?2, turn = coalesce(?4, turn), saturated = ?5
           WHERE priority <> ?2 OR ?4 IS NOT NULL OR saturated <> ?5`,
          ...[group, head.priority, turn ?? ++state.turn, turn ?? null, Number(this.#room(group) <= 0)],
        );
      }
    }
    this.#stale.clear();
    this.#any = this.#readAny();
  }

  #lanes(count: number): Lane[] {
    return this.#queue.store
      .tuples<[string, number, number]>(
        "SELECT name, priority, turn FROM groups INDEXED BY groups_order WHERE saturated = 0 ORDER BY priority, turn LIMIT ?",
        count,
      )
      .map(([group, priority, turn]) => ({ group, priority, turn, room: this.#room(group), entries: [], taken: 0 }));
  }

  #room(group: string): number {
    const { config, runs } = this.#queue;
    return (config.settings.groupConcurrency ?? Number.POSITIVE_INFINITY) - (runs.perGroup.get(group) ?? 0);
  }

  /** Reads a group's jobs in growing steps, since most groups give only one or two. */
  #peek(lane: Lane): HeapEntry | undefined {
    if (lane.taken === lane.entries.length && lane.group !== undefined) {
      lane.entries = heapHead(this.#queue.store, GROUP_HEAP, 2 * lane.taken + 2, lane.group);
    }
    return lane.entries[lane.taken];
  }

  #readAny(): boolean {
    return this.#queue.store.exists && this.#queue.store.one("SELECT 1 FROM groups LIMIT 1") !== undefined;
  }
}
