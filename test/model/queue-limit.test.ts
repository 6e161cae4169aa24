import { StatementError } from 'serverless-tx';
import { expect, test } from 'vitest';
import { insert, useBackend } from '../support/backends.ts';

const backend = useBackend('pg');

test('a write past 256 MiB queued is refused, and the room comes back when writes are dropped', async () => {
  const db = backend.database();
  const mebibyte = 'x'.repeat(2 ** 20);
  await db.transaction(async (tx) => {
    db.defer(insert(1));
    const savepoint = await tx.savepoint();
    for (let id = 2; id <= 256; id++) db.defer(insert(id, mebibyte));
    const oneMore = () => db.defer(insert(257, mebibyte));
    expect(oneMore).toThrow(StatementError);
    expect(oneMore).toThrow(/256 MiB.*flush/);
    await savepoint.rollback();
    oneMore();
  });
  expect(await backend.ids()).toEqual([1, 257]);
});
