import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { connect, SpawnatError } from "spawnat";
import type { functions } from "../word-count/node.ts";
import { topWords } from "../word-count/words.ts";

const app = new Hono<{ Bindings: { SPAWNAT: Fetcher } }>();

const oneMiB = bodyLimit({ maxSize: 2 ** 20, onError: (c) => c.json({ error: "A text is at most 1 MiB." }, 413) });

// Answers as soon as the job is durable. The job then runs whether or not anyone comes back for it.
app.post("/counts", oneMiB, async (c) => {
  const text = utf8(await c.req.arrayBuffer());
  if (text === undefined) return c.json({ error: "The body must be text in UTF-8." }, 400);
  const cluster = connect<typeof functions>({ binding: c.env.SPAWNAT });
  const { id } = await cluster.spawn("countWords", { text });
  return c.json({ id }, 202, { location: `/counts/${id}` });
});

// An id cannot be guessed, so it is all that a reader needs.
app.get("/counts/:id", async (c) => {
  const cluster = connect<typeof functions>({ binding: c.env.SPAWNAT });
  const future = cluster.future<ReturnType<typeof functions.countWords>>(c.req.param("id"));
  const { state, function: name } = await future.status();
  if (name !== "countWords") return c.json({ error: "There is no such count." }, 404);
  if (state === "failed" || state === "cancelled") return c.json({ state }, 500);
  if (state !== "succeeded") return c.json({ state }, 202, { "retry-after": "1" });
  const { words, counts } = await future.fetch();
  return c.json({ state, words, top: topWords(counts, 10) });
});

app.onError((error, c) => {
  if (error instanceof SpawnatError && (error.code === "not_found" || error.code === "expired")) {
    return c.json({ error: "There is no such count." }, 404);
  }
  console.error(error);
  return c.json({ error: "The cluster cannot be reached. Try again." }, 503);
});

function utf8(bytes: ArrayBuffer): string | undefined {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    return undefined;
  }
}

export default app;
