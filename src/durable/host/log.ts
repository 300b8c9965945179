import { messageOf } from "../../protocol/errors.ts";

/** One structured line for Workers Logs. Never pass a token or a user's value. */
export function warn(event: string, fields: Record<string, unknown>, error?: unknown): void {
  console.warn({ source: "spawnat", event, ...fields, ...(error !== undefined && { error: messageOf(error) }) });
}
