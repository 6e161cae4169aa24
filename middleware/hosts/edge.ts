import { noop } from '../core/time.ts';

export interface WorkerContext {
  waitUntil(promise: Promise<unknown>): void;
}

/** Keeps a Worker alive until the transaction has ended, even if its client disconnects. */
export function keepAlive<Value>(context: Partial<WorkerContext> | undefined, ending: Promise<Value>): Promise<Value> {
  context?.waitUntil?.(ending.then(noop, noop));
  return ending;
}
