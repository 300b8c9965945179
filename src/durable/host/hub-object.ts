import { DurableObject } from "cloudflare:workers";
import type { ExchangeRequest, ExchangeResponse } from "../../protocol/exchange.ts";
import type { HubEnv, Message } from "./directory.ts";
import type { EngineKind } from "./engine.ts";
import { Host } from "./host.ts";

/** The shell that Channel, Queue and Registry share. Only the hub script calls its methods. */
export abstract class HubObject extends DurableObject<HubEnv> {
  readonly #host: Host;

  constructor(ctx: DurableObjectState, env: HubEnv, kind: EngineKind) {
    super(ctx, env);
    this.#host = new Host(ctx, env, kind);
  }

  /** Serves a client's request, which the hub has checked. */
  exchange(request: ExchangeRequest, hops: number): Promise<ExchangeResponse> {
    return this.#host.exchange(request, hops);
  }

  /** Serves another object's outbox. */
  receive(message: Message): ExchangeResponse {
    return this.#host.receive(message);
  }

  override alarm(): Promise<void> {
    return this.#host.alarm();
  }

  /** Whether work is under way that will end without another request or alarm. */
  activity(): { busy: boolean } {
    return { busy: this.#host.busy };
  }
}
