import postgres, { type Sql, type TransactionSql } from 'postgres';
import { type Connect, oneByOne, type Row, type Transfer } from '../work.ts';

// Tagged, as its users write them: those are the statements that it prepares. None is sent until it is awaited.
const tpcb = (sql: Sql | TransactionSql, { aid, tid, bid, delta }: Transfer) => [
  sql`update accounts set abalance = abalance + ${delta} where aid = ${aid}`,
  sql`select abalance from accounts where aid = ${aid}`,
  sql`update tellers set tbalance = tbalance + ${delta} where tid = ${tid}`,
  sql`update branches set bbalance = bbalance + ${delta} where bid = ${bid}`,
  sql`insert into history (tid, bid, aid, delta, mtime) values (${tid}, ${bid}, ${aid}, ${delta}, now())`,
];

const inserts = (sql: Sql | TransactionSql, rows: Row[]) =>
  rows.map(({ amount, note }) => sql`insert into events (amount, note) values (${amount}, ${note})`);

export const postgresJs =
  (pipelined: boolean): Connect =>
  ({ databaseUrl }) => {
    const sql = postgres(databaseUrl, { max: 1 });
    const run = (queries: ReturnType<typeof tpcb>) =>
      pipelined ? Promise.all(queries) : oneByOne(queries, (query) => query);
    return {
      tpcb: async (transfer) => (await sql.begin((tx) => run(tpcb(tx, transfer))))[1][0].abalance,
      insert: (rows) => sql.begin((tx) => run(inserts(tx, rows))),
    };
  };

/** The server takes all that comes before one Sync as a transaction. */
export const batch: Connect = ({ databaseUrl }) => {
  const sql = postgres(databaseUrl, { max: 1 });
  return {
    tpcb: async (transfer) => (await sql.batch(tpcb(sql, transfer)))[1][0].abalance,
    insert: (rows) => sql.batch(inserts(sql, rows)),
  };
};
