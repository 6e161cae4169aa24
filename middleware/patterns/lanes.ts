/**
 * Works through items in order, up to `concurrency` at once, and one at a time within a lane. An item with no lane is
 * by itself. When `run` gives false, the rest of that lane is left out. `run` must not reject.
 */
export async function runLanes<Item>(
  items: readonly Item[],
  laneOf: (item: Item) => string | undefined,
  concurrency: number,
  run: (item: Item) => Promise<boolean>,
): Promise<void> {
  /** The lanes that are busy or stopped, each with its items so far. */
  const taken = new Map<string | undefined, Item[]>();
  const unseen = items.values();

  async function drain(lane: string | undefined, queue: Item[]): Promise<void> {
    if (lane !== undefined) taken.set(lane, queue);
    for (const item of queue) if (!(await run(item))) return;
    taken.delete(lane);
  }

  async function work(): Promise<void> {
    for (const item of unseen) {
      const lane = laneOf(item);
      if (taken.has(lane)) taken.get(lane)?.push(item);
      else await drain(lane, [item]);
    }
  }

  await Promise.all(Array.from({ length: Math.min(concurrency, items.length) }, work));
}
