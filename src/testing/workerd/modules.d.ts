// Modules that the Node.js half of the harness puts beside each bundle.
declare module "spawnat-testing-settings" {
  const settings: import("../contract.ts").Settings;
  export default settings;
}

declare module "spawnat-testing-offset" {
  /** One double: how far the clock is ahead when this process starts. */
  const bytes: ArrayBuffer;
  export default bytes;
}

declare module "spawnat-testing-source-map" {
  const json: string;
  export default json;
}

declare module "node:async_hooks" {
  export class AsyncLocalStorage<T> {
    run<R>(store: T, callback: () => R): R;
    getStore(): T | undefined;
  }
}
