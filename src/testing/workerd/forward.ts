/**
 * Gives `outer` the methods and getters that `inner` has above `base`. The harness wraps a class and does not extend
 * it, so that a call the class makes on itself is not taken for a request.
 */
export function forwardMethods<Outer>(
  outer: { prototype: Outer },
  inner: { prototype: object },
  base: { prototype: object },
  handle: (self: Outer, name: string, args: unknown[]) => unknown,
): void {
  for (let from = inner.prototype; from !== base.prototype; from = Object.getPrototypeOf(from)) {
    for (const [name, { get }] of Object.entries(Object.getOwnPropertyDescriptors(from))) {
      if (name === "constructor" || Object.hasOwn(outer.prototype as object, name)) continue;
      function forward(this: Outer, ...args: unknown[]): unknown {
        return handle(this, name, args);
      }
      Object.defineProperty(outer.prototype, name, get ? { get: forward } : { value: forward });
    }
  }
}

/** Calls a method, or reads a getter. */
export function invoke(instance: object, name: string, args: unknown[]): unknown {
  const member = Reflect.get(instance, name);
  return typeof member === "function" ? Reflect.apply(member, instance, args) : member;
}
