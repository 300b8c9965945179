import { DURABLE, SPAWNAT, VOLATILE } from "./figures.ts";
import { closedLoop, fillAndDrain } from "./loads.ts";
import { type Arrangement, openBullMq, PLAIN } from "./systems/bullmq.ts";
import { type RedisServer, startRedis } from "./systems/redis.ts";
import { openSpawnat, startSpawnat } from "./systems/spawnat.ts";
import type { System } from "./systems/system.ts";
import { SLOTS } from "./workers/functions.ts";

const ARRANGEMENTS: Arrangement[] = [
  PLAIN,
  { processes: 0, workers: 1, coalesce: true },
  { processes: 0, workers: 4, coalesce: true },
  { processes: 0, workers: 10, coalesce: true },
  { processes: 0, workers: 25, coalesce: true },
  { processes: 1, workers: 10, coalesce: true },
  { processes: 2, workers: 10, coalesce: true },
];
/** One short trial can be unlucky, so the best few are tried again. */
const FINALISTS = 3;

interface Candidate {
  arrangement: Arrangement;
  system: System;
}

export interface Lineup {
  systems: Record<string, System>;
  /** Says which arrangements BullMQ ran in. */
  note: string;
}

/** spawnat and both Redis servers, running and warm, with BullMQ ready in every arrangement. */
export interface Contest extends AsyncDisposable {
  /** Gives spawnat, and for each Redis the arrangement that scores highest on a short trial of the work. */
  lineup(trial: (system: System) => Promise<number>): Promise<Lineup>;
  overHttp(): Promise<System>;
  /** BullMQ with fsync in its plainest setup: one worker, and `add` for each job. */
  plain: System;
}

/** Bulk work has no single adds and awaits no results, so BullMQ is not made to listen for them. */
export async function openContest(work: "calls" | "bulk"): Promise<Contest> {
  await using opening = new AsyncDisposableStack();
  const warm = async (system: System, share: number): Promise<System> => {
    await (work === "bulk" ? fillAndDrain(system, 5000 * share, 0) : closedLoop(system, 64, 1500 * share, 0));
    return system;
  };
  async function candidatesOn(redis: RedisServer): Promise<Candidate[]> {
    const candidates: Candidate[] = [];
    for (const arrangement of ARRANGEMENTS.filter(({ coalesce }) => work === "calls" || coalesce)) {
      const system = opening.use(await openBullMq(redis, arrangement, { listen: work === "calls" }));
      // Those in this process share their compiled code, so they warm each other.
      candidates.push({ arrangement, system: await warm(system, arrangement.processes > 0 ? 0.4 : 0.1) });
    }
    return candidates;
  }
  const local = opening.use(await startSpawnat());
  const spawnat = await warm(opening.use(openSpawnat(local)), 1);
  const durable = await candidatesOn(opening.use(await startRedis({ fsync: true })));
  const volatile = await candidatesOn(opening.use(await startRedis({ fsync: false })));
  const stack = opening.move();
  return {
    async lineup(trial) {
      const [synced, unsynced] = [await fastest(durable, trial), await fastest(volatile, trial)];
      const [first, second] = [synced, unsynced].map(({ arrangement }) => describe(arrangement, work));
      return {
        systems: { [SPAWNAT]: spawnat, [DURABLE]: synced.system, [VOLATILE]: unsynced.system },
        note: `BullMQ ran ${first === second ? first : `${first} with fsync, and ${second} without`}`,
      };
    },
    overHttp: () => warm(stack.use(openSpawnat(local, { transport: "http" })), 0.5),
    plain: durable[0]?.system as System,
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

async function fastest(candidates: Candidate[], trial: (system: System) => Promise<number>): Promise<Candidate> {
  const scored: (Candidate & { score: number })[] = [];
  for (const candidate of candidates) scored.push({ ...candidate, score: await trial(candidate.system) });
  const finalists = scored.sort((a, b) => b.score - a.score).slice(0, FINALISTS);
  for (const finalist of finalists) finalist.score += await trial(finalist.system);
  return finalists.reduce((best, other) => (other.score > best.score ? other : best));
}

function describe({ processes, workers, coalesce }: Arrangement, work: "calls" | "bulk"): string {
  const where = ["the producer's process", "another process"][processes] ?? `${processes} other processes`;
  const adds = work === "calls" ? ` (\`${coalesce ? "addBulk" : "add"}\`)` : "";
  return `${workers} × ${SLOTS / workers} slots in ${where}${adds}`;
}
