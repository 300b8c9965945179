import { Cron } from "croner";
import { messageOf, quoted, SpawnatError } from "../../protocol/errors.ts";

/**
 * The first time after `after` that matches, or undefined when none ever will. Throws `invalid` for bad input.
 * When the clocks change, a time of day runs once, and an interval (a `*` or a step in the time) follows real time.
 */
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
    // By croner's default rule, "0 1,13 * * *" would run twice at 01:00 when the clocks go back.
    return new Cron(cron, { timezone: timeZone, fixedTimeRule: "no-wildcard" }).nextRun(new Date(after))?.getTime();
  } catch (error) {
    const why = messageOf(error).replace(/^Cron\w+: /, "");
    throw new SpawnatError("invalid", `${quoted(cron)} is not a cron expression: ${why}`);
  }
}
