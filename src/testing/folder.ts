import { appendFileSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Alarmed, labelOf } from "./contract.ts";

type Entry = { offsetMs: number } | { alarmed: Alarmed };

/** A cluster's data folder, with what the harness must remember beside it for time to go on from where it was. */
export class Folder {
  readonly path: string;
  /** How far the clock was ahead when it was last saved. */
  offsetMs = 0;
  readonly #alarmed = new Map<string, Alarmed>();
  readonly #journal: string;
  readonly #temporary: boolean;

  constructor(persistTo: string | undefined) {
    this.#temporary = persistTo === undefined;
    this.path = persistTo ?? mkdtempSync(join(tmpdir(), "spawnat-"));
    this.#journal = join(this.path, "spawnat-testing.jsonl");
    mkdirSync(this.path, { recursive: true });
    if (this.#temporary) process.once("exit", this.close);
    if (!existsSync(this.#journal)) return;
    for (const line of readFileSync(this.#journal, "utf8").split("\n")) {
      if (line) this.#apply(JSON.parse(line));
    }
  }

  get alarmed(): Alarmed[] {
    return [...this.#alarmed.values()];
  }

  save(entry: Entry): void {
    if ("alarmed" in entry && this.#alarmed.has(labelOf(entry.alarmed))) return;
    this.#apply(entry);
    if (!this.#temporary) appendFileSync(this.#journal, `${JSON.stringify(entry)}\n`);
  }

  readonly close = (): void => {
    process.off("exit", this.close);
    if (this.#temporary) rmSync(this.path, { recursive: true, force: true, maxRetries: 3 });
  };

  #apply(entry: Entry): void {
    if ("alarmed" in entry) this.#alarmed.set(labelOf(entry.alarmed), entry.alarmed);
    else this.offsetMs = entry.offsetMs;
  }
}
