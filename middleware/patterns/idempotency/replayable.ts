import type { Invocation } from '../../core/invocation.ts';

/** An invocation whose host must tell a stored outcome, which may be an error, from a failure. */
export interface Replayable<Subject> extends Invocation<Subject> {
  /** Called when a stored outcome, or an answer from `onRefused`, stands in for the body's. */
  onReplay?(): void;
}
