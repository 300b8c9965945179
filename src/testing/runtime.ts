import { AsyncLocalStorage } from "node:async_hooks";
import type { ChildProcess } from "node:child_process";
import { subscribe } from "node:diagnostics_channel";
import { Miniflare, type WorkerdStructuredLog, type WorkerOptions } from "miniflare";
import {
  CONTROL_ENTRYPOINT,
  type Commands,
  NOTICE_PREFIX,
  type Notice,
  type Settings,
  type Status,
  type Violation,
} from "./contract.ts";
import type { Folder } from "./folder.ts";
import type { CheckedOptions } from "./options.ts";
import { bundleName, positionMapper } from "./positions.ts";
import { APP, HUB, type Script } from "./scripts.ts";

const COMPATIBILITY_DATE = "2026-12-01";
const HOST = "127.0.0.1";

// Miniflare keeps its child process private. Node.js announces each one, in the context that spawned it.
const spawner = new AsyncLocalStorage<(child: ChildProcess) => void>();
subscribe("child_process", (message) => spawner.getStore()?.((message as { process: ChildProcess }).process));

/** The workerd process of one cluster, over all its restarts. */
export class Runtime {
  readonly violations = new Map<string, Violation>();
  readonly scripts: Script[];
  readonly #options: CheckedOptions;
  readonly #folder: Folder;
  readonly #mappers: ((text: string) => string)[];
  readonly #ports = new Map<string, number>();
  // Miniflare restarts a crashed workerd from the options it has. It holds these bytes by reference, so the new
  // process starts on the current clock.
  readonly #offset = new Float64Array(1);
  #miniflare: Miniflare | undefined;
  #child: ChildProcess | undefined;
  /** The last process that was told which objects may hold an alarm. */
  #reminded: ChildProcess | undefined;
  /** Held back while workerd starts, because a failure is reported by what `start` throws. */
  #startupErrors: string[] | undefined;

  constructor(scripts: Script[], options: CheckedOptions, folder: Folder) {
    this.scripts = scripts;
    this.#options = options;
    this.#folder = folder;
    this.#mappers = scripts.map(({ name, sourceMap }) => positionMapper(name, sourceMap));
    this.#offset[0] = folder.offsetMs;
    this.#ports.set(HUB, options.port);
    if (options.app) this.#ports.set(APP, 0);
  }

  get pid(): number {
    if (!this.#miniflare || this.#child?.pid === undefined) throw new Error("The cluster is stopped");
    return this.#child.pid;
  }

  get offsetMs(): number {
    return this.#offset[0] ?? 0;
  }

  urlOf(script: string): string {
    return `http://${HOST}:${this.#ports.get(script)}`;
  }

  async start(): Promise<void> {
    const miniflare = spawner.run(
      (child) => {
        this.#child = child;
      },
      () =>
        new Miniflare({
          host: HOST,
          port: 0,
          cf: false,
          enableDevRegistry: false,
          logRequests: false,
          resourcePersistencePath: this.#folder.path,
          handleStructuredLogs: (log) => this.#log(log),
          workers: this.scripts.map((script) => this.#worker(script)),
        }),
    );
    this.#miniflare = miniflare;
    const errors: string[] = [];
    this.#startupErrors = errors;
    try {
      for (const script of this.#ports.keys()) {
        this.#ports.set(script, Number((await miniflare.unsafeGetDirectURL(script)).port));
      }
    } catch (error) {
      // Disposing cleans up and then rejects with the same error.
      await this.stop().catch(() => {});
      throw this.#explain(error as Error & { code?: string }, errors);
    }
    this.#startupErrors = undefined;
    for (const error of errors) console.error(error);
  }

  /** Miniflare ends workerd with SIGKILL, so to the objects this is a power cut. */
  async stop(): Promise<void> {
    const miniflare = this.#miniflare;
    this.#miniflare = undefined;
    await miniflare?.dispose();
  }

  async setOffset(offsetMs: number): Promise<void> {
    this.#offset[0] = offsetMs;
    await this.askAll("setOffset", offsetMs);
  }

  async status(): Promise<Status[]> {
    // This waits if miniflare is replacing a crashed process.
    await this.controlUrl(HUB);
    const child = this.#child;
    if (this.#reminded !== child) await this.askAll("recall", this.#folder.alarmed);
    this.#reminded = child;
    return this.askAll("status");
  }

  async ask<Name extends keyof Commands>(
    script: string,
    command: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<ReturnType<Commands[Name]>> {
    const response = await fetch(await this.controlUrl(script), {
      method: "POST",
      headers: { Authorization: `Bearer ${this.#options.token}` },
      body: JSON.stringify({ command, args }),
    });
    if (!response.ok) throw new Error(await response.text());
    return (await response.json()) as ReturnType<Commands[Name]>;
  }

  askAll<Name extends keyof Commands>(
    command: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<ReturnType<Commands[Name]>[]> {
    return Promise.all(this.scripts.map(({ name }) => this.ask(name, command, ...args)));
  }

  async controlUrl(script: string): Promise<URL> {
    if (!this.#miniflare) throw new Error("The cluster is stopped");
    return this.#miniflare.unsafeGetDirectURL(script, CONTROL_ENTRYPOINT);
  }

  #worker({ name, role, env, code, sourceMap }: Script): WorkerOptions {
    const { token, strict } = this.#options;
    const settings: Settings = { script: name, token, strict };
    const port = this.#ports.get(name);
    return {
      config: {
        name,
        compatibilityDate: COMPATIBILITY_DATE,
        env,
        exports: Object.fromEntries(role.objects.map((name) => [name, { type: "durable-object", storage: "sqlite" }])),
        manifest: {
          mainModule: bundleName(name),
          modules: {
            [bundleName(name)]: { type: "esm", contents: code },
            "spawnat-testing-source-map": { type: "text", contents: sourceMap },
            "spawnat-testing-settings": { type: "json", contents: JSON.stringify(settings) },
            "spawnat-testing-offset": { type: "data", contents: new Uint8Array(this.#offset.buffer) },
          },
        },
      },
      dev: {
        // Direct sockets skip miniflare's entry Worker, which would add a hop to every request.
        unsafeDirectSockets: [
          { host: HOST, entrypoint: CONTROL_ENTRYPOINT },
          ...(port === undefined ? [] : [{ host: HOST, port }]),
        ],
      },
    };
  }

  #log({ level, message }: WorkerdStructuredLog): void {
    if (message.startsWith(NOTICE_PREFIX)) {
      const notice: Notice = JSON.parse(message.slice(NOTICE_PREFIX.length));
      if ("alarmed" in notice) this.#folder.save(notice);
      else this.violations.set(notice.id, notice.violation);
      return;
    }
    const text = this.#mappers.reduce((text, toSource) => toSource(text), message);
    if (level !== "error" && level !== "warn") console.log(text);
    else if (this.#startupErrors) this.#startupErrors.push(text);
    else console.error(text);
  }

  #explain(cause: Error & { code?: string }, errors: string[]): Error {
    if (cause.code === "ERR_ADDRESS_IN_USE") {
      const port = this.#ports.get(HUB);
      return new Error(`startCluster: port ${port} is in use. Choose another \`port\`, or leave it out`, { cause });
    }
    // After an exception as a script loads, workerd goes on to complain of each export that it therefore lacks.
    const [, name, thrown] = /^service core:user:(\S+): (Uncaught .*)/s.exec(errors[0] ?? "") ?? [];
    if (!thrown) return new Error(`startCluster: workerd failed to start. ${cause.message}`, { cause });
    return new Error(`startCluster: the script ${name} failed to start: ${thrown}`);
  }
}
