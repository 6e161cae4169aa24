import { describe, expect, test } from 'vitest';
import { schemaSql } from '../../middleware/patterns/schema.ts';
import { DRIVERS, useBackend } from '../support/backends.ts';

describe.each(DRIVERS)('%s', (name) => {
  const backend = useBackend(name);
  test.each([undefined, 'repeatable read'] as const)(
    'the schema may be made several times at once (%s)',
    async (isolation) => {
      await backend.admin('drop schema if exists serverless_tx cascade');
      const db = backend.database();
      const make = () =>
        isolation ? db.transaction(() => db.query(schemaSql()), { isolation }) : db.query(schemaSql());
      await Promise.all([make(), make(), make()]);
      await backend.admin("insert into serverless_tx.decisions values ('a', 'commit')");
      await make();
      expect(await backend.admin('select serverless_tx.version(), id from serverless_tx.decisions')).toEqual([
        { version: 1, id: 'a' },
      ]);
    },
  );
});
