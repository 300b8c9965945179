import type { JobState } from "../../protocol/jobs.ts";
import { type HeapEntry, heapHead } from "../store/heap.ts";
import type { Core, Observer } from "./core.ts";
import type { Job } from "./runs.ts";

const GROUP_HEAP = "jobs INDEXED BY jobs_grouped WHERE state = 'waiting' AND grp IS NOT NULL AND grp = ?";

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
 * own under one row of `groups`, so a group at its limit costs dispatch that one row, whatever its backlog.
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
    if (group !== null && (from === "waiting" || to === "waiting") && !this.#stale.has(group))
      this.#stale.set(group, undefined);
  }

  /** The next jobs in the order they should start, given the first of those that have no group. Changes nothing. */
  plan(count: number, plain: HeapEntry[]): GroupEntry[] {
    const lanes = this.#lanes(count);
    const [first] = plain;
    if (first)
      lanes.push({
        priority: first.priority,
        turn: this.#queue.state.plainTurn,
        room: plain.length,
        entries: plain,
        taken: 0,
      });
    const planned: GroupEntry[] = [];
    for (let turn = this.#queue.state.turn + 1; planned.length < count && lanes.length > 0; turn++) {
      const lane = lanes.reduce((a, b) => ((b.priority - a.priority || b.turn - a.turn) < 0 ? b : a));
      planned.push({ ...(this.#peek(lane) as HeapEntry), group: lane.group });
      lane.taken++;
      const next = lane.taken < lane.room ? this.#peek(lane) : undefined;
      if (next) Object.assign(lane, { priority: next.priority, turn });
      else lanes.splice(lanes.indexOf(lane), 1);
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
    const { store, state } = this.#queue;
    for (const [group, turn] of this.#stale) {
      const [head] = heapHead(store, GROUP_HEAP, 1, group);
      if (!head) store.run("DELETE FROM groups WHERE name = ?", group);
      else {
        store.run(
          `INSERT INTO groups VALUES (?1, ?2, ?3) ON CONFLICT (name) DO UPDATE SET priority = ?2, turn = coalesce(?4, turn)
           WHERE priority <> ?2 OR ?4 IS NOT NULL`,
          ...[group, head.priority, turn ?? ++state.turn, turn ?? null],
        );
      }
    }
    this.#stale.clear();
    this.#any = this.#readAny();
  }

  #lanes(count: number): Lane[] {
    const { store, config, runs } = this.#queue;
    const limit = config.settings.groupConcurrency ?? Number.POSITIVE_INFINITY;
    const full = [...runs.perGroup.values()].filter((running) => running >= limit).length;
    return store
      .tuples<[string, number, number]>(
        "SELECT name, priority, turn FROM groups ORDER BY priority, turn LIMIT ?",
        count + full,
      )
      .map(([group, priority, turn]) => ({
        group,
        priority,
        turn,
        room: limit - (runs.perGroup.get(group) ?? 0),
        entries: [],
        taken: 0,
      }))
      .filter(({ room }) => room > 0);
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
