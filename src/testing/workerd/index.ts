// The half of the harness that is bundled into each script. Local workerd runs a script and all its objects in one
// isolate, so state at module level is shared by them and outlives their evictions.
import settings from "spawnat-testing-settings";
import { installClock } from "./clock.ts";
import { countFetches } from "./hops.ts";
import { installSourceMap } from "./stack.ts";

export { Control } from "./control.ts";
export { wrapEntrypoint } from "./entrypoint.ts";
export { wrapObject } from "./object.ts";

installClock();
installSourceMap();
if (settings.strict) countFetches();
