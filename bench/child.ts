import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";

export interface Child extends AsyncDisposable {
  /** Sends SIGKILL, and resolves once the process has gone. */
  kill(): Promise<void>;
}

const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

/** Makes sure that the process does not outlive the benchmark. */
export function adopt(child: ChildProcess): Child {
  running.add(child);
  const closed = new Promise((resolve) => child.once("close", resolve)).then(() => running.delete(child));
  async function kill(): Promise<void> {
    child.kill("SIGKILL");
    await closed;
  }
  return { kill, [Symbol.asyncDispose]: kill };
}

/** Runs a script that calls `serveParent`, and resolves once it is ready. */
export async function startChild(script: URL, plan: object): Promise<Child> {
  const child = fork(script, { stdio: ["ignore", "ignore", "inherit", "ipc"] });
  const adopted = adopt(child);
  child.send(plan);
  const [first] = await Promise.race([once(child, "message"), once(child, "exit")]);
  if (first !== "ready") throw new Error(`${script.pathname} ended before it was ready.`);
  return adopted;
}

export async function serveParent<Plan>(start: (plan: Plan) => unknown): Promise<void> {
  process.on("disconnect", () => process.exit());
  const [plan] = await once(process, "message");
  await start(plan);
  process.send?.("ready");
}
