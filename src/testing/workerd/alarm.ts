import settings from "spawnat-testing-settings";
import { clock, realNow } from "./clock.ts";
import { notify, type ObjectRecord } from "./records.ts";

export interface Alarm {
  /** When it is due on the cluster's clock, or null. */
  read(): Promise<number | null>;
  /** Moves the platform's alarm after the clock has moved. */
  rearm(): Promise<void>;
}

/** Translates an object's alarm between the cluster's clock and the platform's, which still stores and fires it. */
export function shiftAlarm(storage: DurableObjectStorage, record: ObjectRecord): Alarm {
  const getAlarm = storage.getAlarm.bind(storage);
  const setAlarm = storage.setAlarm.bind(storage);

  async function read(options?: DurableObjectGetAlarmOptions): Promise<number | null> {
    const at = await getAlarm(options);
    return at === null ? null : at + record.alarmOffsetMs;
  }

  storage.getAlarm = read;
  storage.setAlarm = (time, options) => {
    if (!record.announced)
      notify({ alarmed: { script: settings.script, className: record.className, name: record.name } });
    record.announced = true;
    record.usage.rowsWritten++;
    const at = Number(time);
    // The platform refuses a time that is not positive, and must go on refusing exactly those.
    const done = setAlarm(at > 0 ? Math.max(at - clock.offsetMs, 1) : at, options);
    record.alarmOffsetMs = clock.offsetMs;
    return done;
  };

  return {
    read,
    async rearm() {
      const at = await read();
      if (at === null || record.alarmOffsetMs === clock.offsetMs) return;
      record.alarmOffsetMs = clock.offsetMs;
      await setAlarm(Math.max(at - clock.offsetMs, realNow() + 1));
    },
  };
}
