import { type Transaction, TransactionBuilder } from 'kysely';
import type { Connection } from './connection.ts';
import { TransactionLockAdapter } from './migrations.ts';

type Callback<Result> = (trx: Transaction<unknown>) => Promise<Result>;

let wrapped = false;

async function runJoined<Result>(trx: Transaction<unknown>, callback: Callback<Result>): Promise<Result> {
  const connection = await trx.getExecutor().provideConnection(async (held) => held as Connection);
  return connection.makeCurrent(() => callback(trx));
}

/**
 * Makes Kysely's transaction the current one in its callback, where a write that is not sent through `trx` would
 * otherwise commit by itself. Kysely shows a dialect no callback, so its method is wrapped. Other dialects pass through.
 */
export function joinCallbacks(): void {
  if (wrapped) return;
  wrapped = true;
  const builder: TransactionBuilder<unknown> = TransactionBuilder.prototype;
  const { execute } = builder;
  builder.execute = function <Result>(callback: Callback<Result>, ...rest: unknown[]): Promise<Result> {
    const joining: Callback<Result> = (trx) =>
      trx.getExecutor().adapter instanceof TransactionLockAdapter ? runJoined(trx, callback) : callback(trx);
    return Reflect.apply(execute, this, [joining, ...rest]);
  };
}
