import { CommitUnknownError, ConnectionError, TransactionTimeoutError } from 'serverless-tx';
import { transactionalHandler } from 'serverless-tx/lambda';
import { describe, expect, test } from 'vitest';
import { DRIVERS, insert, useBackend } from '../support/backends.ts';

describe.each(DRIVERS)('%s', (name) => {
  const backend = useBackend(name);

  test('a process that was busy long past its deadline commits nothing, and still frees its locks', async () => {
    const db = backend.database();
    let wrote = false;
    await db.transaction(() => db.query('select 1'));
    const handler = transactionalHandler(
      db,
      async (_, { tx }) => {
        await db.query(insert(1));
        wrote = true;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, tx.remainingMs() + 50);
      },
      { deadlineMarginMs: 4 },
    );
    await expect(handler({}, { getRemainingTimeInMillis: () => 1200 })).rejects.toThrow(TransactionTimeoutError);
    await expect.poll(() => backend.openTransactions(), { timeout: 10_000 }).toBe(0);
    expect([wrote, await backend.ids()]).toEqual([true, []]);
  });

  test("a driver's own fault fails the transaction, and is not taken for a rollback once the commit has left", async () => {
    const faulty = (failsAt: (request) => boolean) => {
      const inner = backend.driver() as never as import('serverless-tx/driver').Driver;
      const channel = () => {
        const real = inner.channel();
        const send = real.send.bind(real);
        real.send = (request) =>
          send(request).then((reply) => (failsAt(request) ? Promise.reject(new Error('bug')) : reply));
        return real;
      };
      return backend.database({ driver: { ...inner, channel } as never });
    };
    const [early, late] = [faulty(() => true), faulty(({ commit }) => commit !== undefined)];
    await expect(early.transaction(() => early.query(insert(1)))).rejects.toThrow(ConnectionError);
    await expect(late.transaction(() => late.query(insert(2)))).rejects.toThrow(CommitUnknownError);
    expect([await backend.ids(), await backend.openTransactions()]).toEqual([[2], 0]);
  });
});
