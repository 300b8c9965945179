import type { ChannelOptions } from "../../protocol/channels.ts";
import type { ErrorRecord } from "../../protocol/errors.ts";

export const migrations = [
  `-- The table is its own heap, so an item costs one insert and one delete.
   CREATE TABLE items (
     priority REAL NOT NULL, seq INTEGER NOT NULL, size INTEGER NOT NULL,
     value BLOB, -- null when the value is in blobs, under seq
     PRIMARY KEY (priority, seq)
   ) STRICT, WITHOUT ROWID;
   -- Items that left the heap together, and the leases that still hold some of them.
   CREATE TABLE parcels (id INTEGER PRIMARY KEY, leases TEXT NOT NULL, items BLOB NOT NULL) STRICT;`,
];

/** The document `state`. It is null once the channel is deleted. */
export interface ChannelState {
  /** Random, to tell this channel from an earlier one of the same name. */
  birth: string;
  options: ChannelOptions;
  /** The length counter: the rows in `items`. */
  size: number;
  /** Items ever put, which is also the last arrival number. */
  totalIn: number;
  totalOut: number;
  lastLease: number;
  closed?: { error?: ErrorRecord };
}
