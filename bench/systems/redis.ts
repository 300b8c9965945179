import { spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { createInterface } from "node:readline";
import { adopt } from "../child.ts";
import { dataFolder } from "../disk.ts";

const HOST = "127.0.0.1";

export interface RedisServer extends AsyncDisposable {
  address: { host: string; port: number };
}

async function freePort(): Promise<number> {
  await using server = createServer().listen(0, HOST);
  await once(server, "listening");
  return (server.address() as AddressInfo).port;
}

/** Starts a Redis of the benchmark's own. With `fsync` it syncs its log before every reply, as workerd does. */
export async function startRedis({ fsync }: { fsync: boolean }): Promise<RedisServer> {
  const port = await freePort();
  const settings = {
    bind: HOST,
    port,
    dir: dataFolder(),
    appendonly: fsync ? "yes" : "no",
    appendfsync: "always",
    // Redis is spared snapshots and rewrites of its log, which a real deployment would pay for.
    save: "",
    "auto-aof-rewrite-percentage": 0,
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const server = spawn("redis-server", args, { stdio: ["ignore", "pipe", "inherit"] });
  const { kill } = adopt(server);
  const log: string[] = [];
  for await (const line of createInterface(server.stdout)) {
    log.push(line);
    if (line.includes("Ready to accept connections")) break;
  }
  if (!log.at(-1)?.includes("Ready to accept")) throw new Error(`redis-server did not start:\n${log.join("\n")}`);
  server.stdout.resume();
  return { address: { host: HOST, port }, [Symbol.asyncDispose]: kill };
}
