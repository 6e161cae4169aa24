import { Kysely, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { type Connect, oneByOne, type Row, type Transfer } from '../work.ts';

interface Tables {
  accounts: { aid: number; abalance: number };
  tellers: { tid: number; tbalance: number };
  branches: { bid: number; bbalance: number };
  history: Transfer & { mtime: Date };
  events: Row;
}

export const kysely: Connect = ({ databaseUrl }) => {
  const pool = new pg.Pool({ connectionString: databaseUrl, max: 1, idleTimeoutMillis: 0 });
  const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });
  return {
    tpcb: ({ aid, tid, bid, delta }) =>
      db.transaction().execute(async (tx) => {
        await tx.updateTable('accounts').set('abalance', sql`abalance + ${delta}`).where('aid', '=', aid).execute();
        const [{ abalance }] = await tx.selectFrom('accounts').select('abalance').where('aid', '=', aid).execute();
        await tx.updateTable('tellers').set('tbalance', sql`tbalance + ${delta}`).where('tid', '=', tid).execute();
        await tx.updateTable('branches').set('bbalance', sql`bbalance + ${delta}`).where('bid', '=', bid).execute();
        await tx.insertInto('history').values({ tid, bid, aid, delta, mtime: sql`now()` }).execute();
        return abalance;
      }),
    insert: (rows) =>
      db.transaction().execute((tx) => oneByOne(rows, (row) => tx.insertInto('events').values(row).execute())),
  };
};
