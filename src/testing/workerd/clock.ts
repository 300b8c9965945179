import startingOffset from "spawnat-testing-offset";

const RealDate = Date;

/** The platform's own time, which its alarms go by. */
export const realNow = RealDate.now;

export const clock = { offsetMs: new Float64Array(startingOffset)[0] ?? 0 };

export function now(): number {
  return realNow() + clock.offsetMs;
}

/** Puts `Date` on the cluster's clock. Timers stay real. */
export function installClock(): void {
  RealDate.now = now;
  globalThis.Date = new Proxy(RealDate, {
    construct: (target, args, newTarget) => Reflect.construct(target, args.length > 0 ? args : [now()], newTarget),
    apply: () => new RealDate(now()).toString(),
  });
  // Keeps `date.constructor === Date` true, which codecs rely on.
  RealDate.prototype.constructor = Date;
}
