import type { Part } from '../../core/parts.ts';

/**
 * A transaction with nothing to send shares the others' outcome. This keeps a deadline from rolling it back, and so
 * running the wrong hooks, while they commit. It gives what ends those transactions; a rollback needs no call.
 */
export function holdIdle(parts: readonly Part[]): (outcome: 'committed' | 'unknown', error?: unknown) => void {
  const idle = parts.flatMap(({ transaction }) => (transaction?.open && !transaction.hasWork ? transaction : []));
  for (const transaction of idle) transaction.state = 'committing';
  return (outcome, error): void => {
    for (const transaction of idle) transaction.finish(outcome, error);
  };
}
