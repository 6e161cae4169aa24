import { UnexpectedRollbackError } from '../core/errors.ts';
import { statusOf } from '../core/invocation.ts';
import { noop } from '../core/time.ts';

export interface WorkerContext {
  waitUntil(promise: Promise<unknown>): void;
}

/** Keeps a Worker alive until the transaction has ended, even if its client disconnects. */
export function keepAlive<Value>(context: Partial<WorkerContext> | undefined, ending: Promise<Value>): Promise<Value> {
  context?.waitUntil?.(ending.then(noop, noop));
  return ending;
}

/** The runtime answers 500 for anything but a `Response`, and the client would take that to mean a rollback. */
export function rejectNonResponse(result: unknown): Error | undefined {
  if (statusOf(result) && 'ok' in (result as object)) return undefined;
  return new UnexpectedRollbackError('Rolled back, because the handler gave no Response.');
}
