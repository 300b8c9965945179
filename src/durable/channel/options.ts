import type { ChannelOptions } from "../../protocol/channels.ts";
import { SpawnatError } from "../../protocol/errors.ts";

/** The options of a new channel, as they are stored. */
export function newOptions(options: ChannelOptions): ChannelOptions {
  if (options.autoclose && options.length === undefined) {
    throw new SpawnatError("invalid", "autoclose needs a length, since it closes the channel after that many items.");
  }
  return JSON.parse(JSON.stringify(options)) as ChannelOptions;
}

/** What a mapped channel takes over from its source. It stores results, so it cannot be a rendezvous. */
export function inheritedOptions(source: ChannelOptions): ChannelOptions {
  return newOptions({ ...source, capacity: source.capacity === 0 ? 1 : source.capacity });
}

export function checkAgreement(name: string, given: ChannelOptions, stored: ChannelOptions): void {
  const differs = (key: keyof ChannelOptions, unset?: false): boolean =>
    given[key] !== undefined && given[key] !== (stored[key] ?? unset);
  if (!differs("capacity") && !differs("length") && !differs("autoclose", false)) return;
  const both = `has the options ${JSON.stringify(stored)}, but this handle asks for ${JSON.stringify(given)}`;
  throw new SpawnatError("conflict", `The channel ${name} ${both}. Open it with no options, or delete it first.`);
}
