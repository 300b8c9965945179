export const unary = { neg: (x: number) => -x, abs: Math.abs, sqrt: Math.sqrt, exp: Math.exp, log: Math.log };

export const binary = {
  add: (x: number, y: number) => x + y,
  sub: (x: number, y: number) => x - y,
  mul: (x: number, y: number) => x * y,
  div: (x: number, y: number) => x / y,
  // JavaScript gives NaN in these two cases, where IEEE 754 and NumPy give 1.
  pow: (x: number, y: number) => (x === 1 || (x === -1 && Math.abs(y) === Number.POSITIVE_INFINITY) ? 1 : x ** y),
  minimum: Math.min,
  maximum: Math.max,
};

export type Operator = keyof typeof unary | keyof typeof binary;

const operators: Record<Operator, (x: number, y: number) => number> = { ...unary, ...binary };

/** The operands have the same length. */
export function elementwise(operator: Operator, left: Float64Array, right = left): Float64Array {
  const apply = operators[operator];
  const result = new Float64Array(left.length);
  for (let i = 0; i < result.length; i++) result[i] = apply(left[i] as number, right[i] as number);
  return result;
}
