// The real hub, with the two meters that `usage()` lacks. Local workerd runs it and its objects in one isolate.
import * as real from "../../src/worker/hub.ts";

export { Channel, Registry } from "../../src/worker/hub.ts";

const traffic = { workerRequests: 0, socketMessages: 0 };

export class Hub extends real.Hub {
  override async fetch(request: Request): Promise<Response> {
    if (new URL(request.url).pathname === "/traffic") return Response.json(traffic);
    traffic.workerRequests++;
    return super.fetch(request);
  }
}

export default Hub;

export class Queue extends real.Queue {
  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): void {
    traffic.socketMessages++;
    super.webSocketMessage(socket, message);
  }
}
