import { fn } from "spawnat";
import { defineNode } from "spawnat/worker";
import * as v from "valibot";
import { wordsOf } from "./words.ts";

const Input = v.object({ text: v.string(), stopWords: v.optional(v.array(v.string()), []) });

export const functions = {
  countWords: fn({ input: Input }, ({ text, stopWords }, ctx) => {
    const counts = new Map<string, number>();
    let words = 0;
    for (const word of wordsOf(text)) {
      counts.set(word, (counts.get(word) ?? 0) + 1);
      words++;
    }
    for (const word of stopWords) counts.delete(word);
    return { nodeId: ctx.nodeId, words, counts };
  }),
};

// Counting never waits, so a second slot would only take a job that an idle node could have started.
export const Node = defineNode(functions, { concurrency: 1 });
export default {};
