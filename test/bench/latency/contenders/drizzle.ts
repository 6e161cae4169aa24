import { eq, sql } from 'drizzle-orm';
import { drizzle as overPg } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import pg from 'pg';
import { type Connect, oneByOne } from '../work.ts';

const accounts = pgTable('accounts', { aid: integer(), abalance: integer() });
const tellers = pgTable('tellers', { tid: integer(), tbalance: integer() });
const branches = pgTable('branches', { bid: integer(), bbalance: integer() });
const history = pgTable('history', {
  tid: integer(),
  bid: integer(),
  aid: integer(),
  delta: integer(),
  mtime: timestamp(),
});
const events = pgTable('events', { amount: integer(), note: text() });

export const drizzle: Connect = ({ databaseUrl }) => {
  const db = overPg(new pg.Pool({ connectionString: databaseUrl, max: 1, idleTimeoutMillis: 0 }));
  return {
    tpcb: ({ aid, tid, bid, delta }) =>
      db.transaction(async (tx) => {
        await tx
          .update(accounts)
          .set({ abalance: sql`abalance + ${delta}` })
          .where(eq(accounts.aid, aid));
        const [read] = await tx.select({ abalance: accounts.abalance }).from(accounts).where(eq(accounts.aid, aid));
        await tx
          .update(tellers)
          .set({ tbalance: sql`tbalance + ${delta}` })
          .where(eq(tellers.tid, tid));
        await tx
          .update(branches)
          .set({ bbalance: sql`bbalance + ${delta}` })
          .where(eq(branches.bid, bid));
        await tx.insert(history).values({ tid, bid, aid, delta, mtime: sql`now()` });
        return read.abalance;
      }),
    insert: (rows) => db.transaction((tx) => oneByOne(rows, (row) => tx.insert(events).values(row))),
  };
};
