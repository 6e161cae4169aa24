import { expect, test } from 'vitest';
import { createTestDatabase } from '../support/postgres.ts';

test('each test database is fresh, and is dropped even with a prepared transaction in it', async () => {
  const [a, b] = await Promise.all([createTestDatabase(), createTestDatabase()]);
  await a.admin("create table t (id int); begin; insert into t values (1); prepare transaction 'left behind'");
  expect(await b.admin("select to_regclass('t') as t")).toEqual([{ t: null }]);
  await a.drop();
  expect(await b.admin('select from pg_database where datname = $1', [new URL(a.url).pathname.slice(1)])).toEqual([]);
  await b.drop();
});
