import type { Channel } from "spawnat";
import { defineNode } from "spawnat/worker";

export interface Batch {
  ids: number[];
  x: Float32Array;
  y: Float32Array;
}

interface Plan {
  into: Channel<number[]>;
  samples: number;
  batchSize: number;
  epochs: number;
}

function shuffled(count: number): number[] {
  return Array.from({ length: count }, (_, id) => ({ id, order: Math.random() }))
    .sort((a, b) => a.order - b.order)
    .map(({ id }) => id);
}

/** Stands for reading a sample from a bucket: a byte, and a label on a line that the reader has to learn. */
function readSample(id: number): { byte: number; label: number } {
  const byte = (id * 37) % 256;
  return { byte, label: 3 * scale(byte) + 2 };
}

function scale(byte: number): number {
  return byte / 127.5 - 1;
}

export const functions = {
  /** Puts the ids of each batch, in a new order every epoch. It waits whenever the channel is full. */
  shuffle: async ({ into, samples, batchSize, epochs }: Plan) => {
    for (let epoch = 0; epoch < epochs; epoch++) {
      const ids = shuffled(samples);
      for (let start = 0; start < samples; start += batchSize) await into.put(ids.slice(start, start + batchSize));
    }
  },

  preprocess: (ids: number[]): Batch => {
    const samples = ids.map(readSample);
    return {
      ids,
      x: Float32Array.from(samples, ({ byte }) => scale(byte)),
      y: Float32Array.from(samples, ({ label }) => label),
    };
  },
};

export const Node = defineNode(functions);
export default {};
