/**
 * Gives `outer` the methods that `inner` has above `base`. The harness wraps a class and does not extend it, so that a
 * call the class makes on itself is not taken for a request.
 */
export function forwardMethods<Outer>(
  outer: { prototype: Outer },
  inner: { prototype: object },
  base: { prototype: object },
  handle: (self: Outer, name: string, args: unknown[]) => unknown,
): void {
  for (let from = inner.prototype; from !== base.prototype; from = Object.getPrototypeOf(from)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(from))) {
      if (name === "constructor" || typeof value !== "function") continue;
      Object.defineProperty(outer.prototype, name, {
        configurable: true,
        value(this: Outer, ...args: unknown[]) {
          return handle(this, name, args);
        },
      });
    }
  }
}

export function invoke(instance: object, name: string, args: unknown[]): unknown {
  return Reflect.apply(Reflect.get(instance, name), instance, args);
}
