import { SpawnatError } from "../../protocol/errors.ts";
import { type Load, Session } from "./session.ts";

/** A client that waits always has a request open, so one that is silent for this long has gone. */
const SILENT_MS = 15_000;
const SWEEP_EVERY_MS = 2000;

/** An object's sessions. They are swept by passing requests and not by a timer, which would keep it awake. */
export class Sessions {
  readonly load: Load = { calls: 0, bytes: 0 };
  readonly #byWriter = new Map<string, Session>();
  readonly #byAuthor = new Map<string, Session>();
  readonly #answered = new Set<Session>();
  #sweptAt = 0;

  of(writer: string): Session {
    const session = this.#byWriter.get(writer) ?? this.#open(writer);
    session.seenAt = performance.now();
    return session;
  }

  /** A request that repeats an `Idempotency-Key` takes over from one that still waits, whose caller has likely gone. */
  supersede(session: Session): void {
    if (session.author === session.writer) return;
    const earlier = this.#byAuthor.get(session.author);
    this.#byAuthor.set(session.author, session);
    if (earlier === session) return;
    for (const call of earlier?.waiting.values() ?? []) {
      call.reject(
        new SpawnatError("conflict", "A later request with the same Idempotency-Key has taken this one's place."),
      );
    }
  }

  /** Lets the replies of a commit go out. */
  flush(): void {
    for (const session of this.#answered) session.wake();
    this.#answered.clear();
  }

  reset(writer: string): void {
    this.#byWriter.get(writer)?.reset();
  }

  resetAll(): void {
    for (const session of this.#byWriter.values()) session.reset();
  }

  sweep(now: number): void {
    if (now < this.#sweptAt + SWEEP_EVERY_MS) return;
    this.#sweptAt = now;
    // Silence is measured in real time, which a test that moves the cluster's clock does not change.
    const silentSince = performance.now() - SILENT_MS;
    for (const session of this.#byWriter.values()) {
      if (session.hasNotes) session.wake();
      if (session.held || session.seenAt > silentSince) continue;
      session.reset();
      this.#byWriter.delete(session.writer);
      if (this.#byAuthor.get(session.author) === session) this.#byAuthor.delete(session.author);
    }
  }

  #open(writer: string): Session {
    const session = new Session(writer, this.load, (answered) => this.#answered.add(answered));
    this.#byWriter.set(writer, session);
    return session;
  }
}
