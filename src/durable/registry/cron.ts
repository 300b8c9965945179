import { Cron } from "croner";
import { messageOf, quoted, SpawnatError } from "../../protocol/errors.ts";

/** The first time after `after` that matches, or undefined when none ever will. Throws `invalid` for bad input. */
export function nextRun(cron: string, timeZone: string, after: number): number | undefined {
  try {
    new Intl.DateTimeFormat("en", { timeZone });
  } catch {
    throw new SpawnatError(
      "invalid",
      `${quoted(timeZone)} is not a time zone. Use an IANA name such as "Europe/Paris".`,
    );
  }
  try {
    // croner takes text with a colon for a single date.
    if (cron.includes(":")) throw new Error("it has a colon");
    const pattern = new Cron(cron, { timezone: timeZone });
    // Inside an hour that the clocks repeat, croner answers with the first pass, which may be over.
    for (let from = after; ; from += 60_000) {
      const next = pattern.nextRun(new Date(from))?.getTime();
      if (next === undefined || next > after) return next;
    }
  } catch (error) {
    throw new SpawnatError("invalid", `${quoted(cron)} is not a cron expression: ${messageOf(error)}`);
  }
}
