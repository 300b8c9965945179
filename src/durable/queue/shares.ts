/**
 * Splits `count` jobs between takers with these numbers of free slots, always filling the emptiest, so that they end
 * as level as they can. Earlier takers win ties.
 */
export function levelShares(count: number, free: number[]): number[] {
  const above = (level: number): number => free.reduce((sum, slots) => sum + Math.max(0, slots - level), 0);
  if (above(0) <= count) return free;
  // The lowest level to which all can be brought down with the jobs at hand.
  let [low, level] = [0, Math.max(...free)];
  while (level - low > 1) {
    const middle = Math.floor((low + level) / 2);
    if (above(middle) <= count) level = middle;
    else low = middle;
  }
  let spare = count - above(level);
  return free.map((slots) => Math.max(0, slots - level) + (slots >= level && spare-- > 0 ? 1 : 0));
}
