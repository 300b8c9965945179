import type { ChannelOptions } from "../protocol/channels.ts";
import { OpaqueHandle } from "../protocol/codec/tags.ts";
import type { Description } from "../protocol/datasets.ts";
import { Channel } from "./channel.ts";
import type { Reviver } from "./client.ts";
import { DArray } from "./data/array.ts";
import { Dataset } from "./data/dataset.ts";
import { Future } from "./future.ts";
import { Ref } from "./symbolic.ts";

/** Makes a working handle of one that arrived in a value. A kind from a later version passes through unharmed. */
export const reviveHandle: Reviver = (data, client) => {
  const [kind, name, options] = data;
  if (kind === "spawnat.future") return new Future(client, name as string);
  if (kind === "spawnat.channel") return new Channel(client, name as string, options as ChannelOptions | undefined);
  if (kind === "spawnat.ref") return new Ref(name as string);
  if (kind === "spawnat.dataset") {
    const description = name as Description;
    return description.dtype ? new DArray(client, description) : new Dataset(client, description);
  }
  return new OpaqueHandle(data);
};
