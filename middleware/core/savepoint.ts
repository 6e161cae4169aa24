import { type Frame, frameOf } from './context.ts';
import { closedError, PropagationError, TransactionClosedError } from './errors.ts';
import { runAfterHooks } from './hooks.ts';
import type { Entry } from './queue.ts';
import type { Scope } from './scope.ts';
import type { PhysicalTransaction } from './transaction.ts';
import type { Savepoint } from './types.ts';

/** A savepoint in a transaction's queue. It is sent with the first statement behind it, if there is one. */
export class Mark {
  readonly #transaction: PhysicalTransaction;
  readonly #name: string;
  readonly #entry: Entry;
  #lastOwn: number;

  constructor(transaction: PhysicalTransaction, frame: Frame) {
    if (frame.slot?.state === 'reserved') {
      throw new PropagationError('An interceptor may not open a savepoint before it has called next.');
    }
    const { queue, dialect } = transaction;
    this.#transaction = transaction;
    // The id keeps apart the names of two functions that share one transaction.
    this.#name = `tx_${transaction.id}_${queue.position}`;
    this.#entry = queue.push(dialect.savepoint(this.#name));
    this.#lastOwn = this.#entry.position;
  }

  get position(): number {
    return this.#entry.position;
  }

  get name(): string {
    return this.#name;
  }

  /** What has been queued since the savepoint only sets it up, and is not worth sending by itself. */
  endSetUp(): void {
    this.#lastOwn = this.#transaction.queue.position;
  }

  /** Nothing was done behind it, so it need never be sent. */
  get unused(): boolean {
    return this.#entry.state !== 'gone' && this.#transaction.queue.position === this.#lastOwn;
  }

  release(): void {
    const { queue, dialect, cache, open } = this.#transaction;
    cache.clear();
    if (this.#entry.state !== 'gone' && (this.unused || queue.waiting.at(-1) === this.#entry)) {
      queue.drop(this.position, closedError);
    } else if (open && !queue.failure) queue.push(dialect.release(this.#name));
  }

  /** Undoes everything behind it. Throws if that cannot be done, and the transaction is then doomed. */
  async rewind(): Promise<void> {
    const transaction = this.#transaction;
    const { queue } = transaction;
    await queue.idle;
    if (!transaction.open) throw transaction.timeout ?? closedError();
    transaction.cache.clear();
    queue.drop(this.position + 1, closedError);
    if (queue.failure && queue.failure.position <= this.position) throw queue.doomedError();
    queue.failure = undefined;
    if (this.#entry.state !== 'gone') return;
    const entry = queue.reserve();
    try {
      await queue.run(transaction.dialect.rollbackTo(this.#name), entry);
    } catch (error) {
      queue.doom(error, this.position);
      throw error;
    }
  }
}

/** A savepoint by hand, in a scope. */
export function openSavepoint(scope: Scope): Savepoint {
  const { transaction, hooks, marks } = scope;
  const { engine } = transaction;
  scope.admit(frameOf(engine));
  const mark = new Mark(transaction, frameOf(engine));
  const depth = marks.push(mark);
  const { beforeCommit, afterCommit, afterRollback } = hooks;
  const [before, committed, rolledBack] = [beforeCommit.length, afterCommit.length, afterRollback.length];

  const assertLive = (): void => {
    scope.assertTurn(frameOf(engine));
    if (marks[depth - 1] !== mark) {
      throw new TransactionClosedError(
        'This savepoint is gone: it, or an earlier one, was released or rolled back to.',
      );
    }
  };

  return {
    async rollback(): Promise<void> {
      assertLive();
      marks.length = depth;
      beforeCommit.splice(before);
      afterCommit.splice(committed);
      const undone = afterRollback.splice(rolledBack);
      scope.rewinding = true;
      scope.calls++;
      try {
        await mark.rewind();
      } finally {
        scope.rewinding = false;
        scope.calls--;
        if (undone.length > 0) await runAfterHooks(engine, undone, transaction.id);
      }
    },
    async release(): Promise<void> {
      assertLive();
      scope.admit(frameOf(engine));
      marks.length = depth - 1;
      mark.release();
    },
  };
}
