/** Bytes that are still reachable. The process must run with --expose-gc. */
export async function heapUsed(): Promise<number> {
  // Some memory is let go only between turns of the event loop.
  await new Promise((resolve) => setImmediate(resolve));
  for (let pass = 0; pass < 2; pass++) (gc as () => void)();
  return process.memoryUsage().heapUsed;
}
