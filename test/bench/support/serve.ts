/** Answers the calls of `startChild`. A failure ends the process, and so the run. */
export function serve(methods: Record<string, (...args: never[]) => unknown>): void {
  process.on('message', async ({ method, args }: { method: string; args: never[] }) => {
    process.send?.({ result: await methods[method](...args) });
  });
  process.on('disconnect', () => process.exit());
  process.send?.('ready');
}
