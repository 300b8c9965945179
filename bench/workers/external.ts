import { work } from "../../src/index.ts";
import { serveParent } from "../child.ts";
import { functions } from "./functions.ts";

await serveParent((hub: { url: string; token: string; queue: string }) => work({ ...hub, functions }));
